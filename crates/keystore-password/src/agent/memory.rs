//! Memory that is never written to swap.

#![allow(unsafe_code)]

use std::io;
use std::ops::{Deref, DerefMut};

use zeroize::Zeroize;

const SIZE: usize = 1024;

/// Aligned, so that it lies within one page.
#[repr(align(1024))]
struct Block([u8; SIZE]);

/// Room for one protocol line, locked before anything is put in it and wiped on drop.
///
/// It is never unlocked, because its page may hold others. The agent has a bounded number of
/// them at a time, and the allocator reuses their places.
pub(super) struct LockedBuffer(Box<Block>);

impl LockedBuffer {
    pub(super) fn new() -> io::Result<Self> {
        let (buffer, locked) = Self::locked_if_possible();
        locked.map(|()| buffer)
    }

    /// For a line that need not hold keys. The second part says whether it may.
    pub(super) fn locked_if_possible() -> (Self, io::Result<()>) {
        let mut block = Box::new(Block([0; SIZE]));
        // SAFETY: the range is one live allocation, and locking it does not change it.
        let locked = unsafe { rustix::mm::mlock(block.0.as_mut_ptr().cast(), SIZE) };
        (Self(block), locked.map_err(Into::into))
    }
}

impl Deref for LockedBuffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0.0
    }
}

impl DerefMut for LockedBuffer {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.0.0
    }
}

impl Drop for LockedBuffer {
    fn drop(&mut self) {
        self.0.0.zeroize();
    }
}
