//! The blocks that differ from what the remote had.

use std::collections::HashMap;

use crate::sync::format::LEAF_BLOCKS;

/// A file and the first block of a leaf.
pub(super) type Place = (u32, u32);

/// For each leaf, a bit for each block.
#[derive(Clone, Default)]
pub(crate) struct Changes(HashMap<Place, [u128; LEAF_BLOCKS / 128]>);

impl Changes {
    pub(super) fn add(&mut self, leaf: Place, blocks: &[usize]) {
        let bits = self.0.entry(leaf).or_default();
        (blocks.iter()).for_each(|at| bits[at / 128] |= 1 << (at % 128));
    }

    pub(crate) fn has(&self, file: u32, number: u32) -> bool {
        let at = number % LEAF_BLOCKS as u32;
        let bits = self.0.get(&(file, number - at));
        bits.is_some_and(|bits| bits[at as usize / 128] >> (at % 128) & 1 == 1)
    }

    pub(super) fn leaves(&self) -> usize {
        self.0.len()
    }
}
