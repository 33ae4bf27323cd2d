//! Sets of blocks, such as those that differ from what the remote had.

use std::collections::HashMap;

use anyhow::Result;

use crate::sync::format::LEAF_BLOCKS;

/// Verifying a stretch reads the whole directory, so they are few and long.
const STRETCHES: usize = 6;
const STRETCH_LEAVES: usize = 32;

/// A file and the first block of a leaf.
pub(super) type Place = (u32, u32);

/// For each leaf, a bit for each block.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Changes(HashMap<Place, [u128; LEAF_BLOCKS / 128]>);

impl Changes {
    pub(crate) fn add(&mut self, leaf: Place, blocks: &[usize]) {
        let bits = self.0.entry(leaf).or_default();
        (blocks.iter()).for_each(|at| bits[at / 128] |= 1 << (at % 128));
    }

    pub(crate) fn has(&self, file: u32, number: u32) -> bool {
        let at = number % LEAF_BLOCKS as u32;
        let bits = self.0.get(&(file, number - at));
        bits.is_some_and(|bits| bits[at as usize / 128] >> (at % 128) & 1 == 1)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn leaves(&self) -> impl ExactSizeIterator<Item = &Place> {
        self.0.keys()
    }
}

/// Hands changes over a stretch at a time.
pub(super) struct Stretches<'a> {
    present: Changes,
    length: usize,
    hand_over: &'a mut dyn FnMut(Changes) -> Result<()>,
}

impl<'a> Stretches<'a> {
    pub(super) fn new(
        first: Changes,
        leaves: usize,
        hand_over: &'a mut dyn FnMut(Changes) -> Result<()>,
    ) -> Self {
        Self {
            present: first,
            length: STRETCH_LEAVES.max(leaves.div_ceil(STRETCHES)),
            hand_over,
        }
    }

    pub(super) fn add(&mut self, leaf: Place, blocks: &[usize]) -> Result<()> {
        if self.present.leaves().len() >= self.length {
            self.finish()?;
        }
        self.present.add(leaf, blocks);
        Ok(())
    }

    pub(super) fn finish(&mut self) -> Result<()> {
        (self.hand_over)(std::mem::take(&mut self.present))
    }
}
