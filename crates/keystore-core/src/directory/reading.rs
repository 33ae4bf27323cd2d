//! Reads the chain in two steps: following it is serial and needs little, and copying it is not.

use super::chain::{Substitutes, flawed};
use crate::error::Result;
use crate::format::envelope::Stamp;
use crate::format::page::Start;
use crate::format::spare::Home;
use crate::format::{BLOCK, Block, array_at};
use crate::storage::Disk;

#[derive(Clone, Copy)]
pub(super) struct Source<'a> {
    pub disk: &'a Disk,
    pub substitutes: &'a Substitutes,
    pub wallet_id: u32,
}

impl Source<'_> {
    pub fn start(self, number: u32) -> Result<Start> {
        match self.substitutes.get(&number) {
            Some(substitute) => Ok(array_at(&**substitute, 0)),
            None => self.disk.read_start(number),
        }
    }
}

/// Some pages and their spares. A spare mostly follows its page, and a large value's pages each other.
#[derive(Default)]
pub(super) struct Group {
    /// In rising order, each with whether it was read.
    numbers: Vec<(u32, bool)>,
    blocks: Vec<Block>,
}

impl Group {
    /// With one request for all that are neighbours.
    pub fn read(&mut self, disk: &Disk, pages: &[(u32, Start)]) {
        let places = (pages.iter()).flat_map(|(number, start)| [*number, Stamp::of(start).spare]);
        self.numbers = places.filter(|it| *it != 0).map(|it| (it, false)).collect();
        self.numbers.sort_unstable();
        self.numbers.dedup();
        self.blocks.resize(self.numbers.len(), [0; BLOCK]);
        let mut rest = &mut self.blocks[..];
        for run in self.numbers.chunk_by_mut(|one, next| next.0 - one.0 == 1) {
            let blocks;
            (blocks, rest) = rest.split_at_mut(run.len());
            // A failure may concern only one of them, so each is then read by itself.
            let is_read = disk.read_blocks(run[0].0, blocks).is_ok();
            run.iter_mut().for_each(|it| it.1 = is_read);
        }
    }

    fn get(&self, number: u32) -> Option<&Block> {
        self.blocks
            .get(self.numbers.binary_search(&(number, true)).ok()?)
    }

    /// A page as it is stored, and where its spare is: 0 if no spare equals it.
    pub fn page(
        &self,
        source: Source<'_>,
        number: u32,
        start: &Start,
    ) -> Result<(Box<Block>, u32)> {
        let block = match (source.substitutes.get(&number), self.get(number)) {
            (Some(substitute), _) => substitute.clone(),
            (None, Some(block)) => Box::new(*block),
            (None, None) => source.disk.read_block(number)?,
        };
        // Only the block is verified, and the link that was followed must be its own.
        if !block.starts_with(start) {
            return Err(flawed(number, "changed while it was read"));
        }
        let (at, home) = (Stamp::of(start).spare, Home::page(source.wallet_id, number));
        let is_equal = match self.get(at) {
            Some(spare) => home.is_spare_of(spare, &block),
            None => source.disk.read_spare(at, home).as_ref() == Some(&block),
        };
        Ok((block, if is_equal { at } else { 0 }))
    }
}
