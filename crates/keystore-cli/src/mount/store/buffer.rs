//! Memory for plaintext.

use std::ops::{Deref, DerefMut};

/// Bytes that never move, and are wiped on drop.
pub(super) struct Buffer(Box<[u8]>);

impl Buffer {
    pub fn new(length: usize) -> Self {
        Self(vec![0; length].into())
    }
}

impl Deref for Buffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl DerefMut for Buffer {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.0
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        // Many times faster than `zeroize`, which goes byte by byte.
        self.fill(0);
        zeroize::optimization_barrier(&*self.0);
    }
}
