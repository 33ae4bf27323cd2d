//! Memory for plaintext.

use std::ops::{Deref, DerefMut};

/// Bytes that are wiped when dropped or outgrown, at the speed of `memset`.
#[derive(Default)]
pub(crate) struct Buffer(Vec<u8>);

impl Buffer {
    /// Makes room for at least `length` bytes, and keeps those that are there.
    pub fn grow_to(&mut self, length: usize) {
        if self.0.len() < length {
            let mut larger = Self(vec![0; length.max(2 * self.0.len())]);
            larger[..self.len()].copy_from_slice(self);
            *self = larger;
        }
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
        self.0.fill(0);
        zeroize::optimization_barrier(self.0.as_slice());
    }
}
