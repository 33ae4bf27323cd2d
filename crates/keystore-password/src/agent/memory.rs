//! Memory that is never written to swap.

#![allow(unsafe_code)]

use std::ffi::c_void;
use std::io;
use std::ops::{Deref, DerefMut};

use zeroize::Zeroize;

const SIZE: usize = 1024;

/// Aligned, so that it lies within one page.
#[repr(align(1024))]
struct Block([u8; SIZE]);

/// Room for one protocol line, locked before anything is put in it and wiped on drop.
///
/// On Linux it is never unlocked, because its page may hold others. The agent has a bounded number
/// of them at a time, and the allocator reuses their places. macOS counts the locks on a page, up
/// to a limit, so there each one is undone.
pub(super) struct LockedBuffer {
    block: Box<Block>,
    is_locked: bool,
}

impl Block {
    /// From the start of its page, which macOS asks for, to its own end.
    fn span(&mut self) -> (*mut c_void, usize) {
        // SAFETY: `sysconf` has no preconditions.
        let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) }.unsigned_abs() as usize;
        let start = self.0.as_mut_ptr();
        let before = start.addr() % page.max(SIZE);
        (start.wrapping_sub(before).cast(), before + SIZE)
    }
}

impl LockedBuffer {
    pub(super) fn new() -> io::Result<Self> {
        let (buffer, locked) = Self::locked_if_possible();
        locked.map(|()| buffer)
    }

    /// For a line that need not hold keys. The second part says whether it may.
    pub(super) fn locked_if_possible() -> (Self, io::Result<()>) {
        let mut block = Box::new(Block([0; SIZE]));
        let (start, length) = block.span();
        // SAFETY: the range is within the page of a live allocation, and locking does not change it.
        let locked = unsafe { rustix::mm::mlock(start, length) };
        let is_locked = locked.is_ok();
        (Self { block, is_locked }, locked.map_err(Into::into))
    }
}

impl Deref for LockedBuffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.block.0
    }
}

impl DerefMut for LockedBuffer {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.block.0
    }
}

impl Drop for LockedBuffer {
    fn drop(&mut self) {
        self.block.0.zeroize();
        if cfg!(target_os = "macos") && self.is_locked {
            let (start, length) = self.block.span();
            // SAFETY: this is the range that was locked, and it is still allocated.
            let _ = unsafe { rustix::mm::munlock(start, length) };
        }
    }
}
