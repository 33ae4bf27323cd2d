//! Reads the chain ahead. A spare mostly follows its page, and a large value's pages each other.

use super::chain::Substitutes;
use crate::error::Result;
use crate::format::envelope::Stamp;
use crate::format::spare::Home;
use crate::format::{BLOCK, Block};
use crate::storage::Disk;

/// As many blocks as a long stream sets aside for its pages.
const LARGEST: usize = 64;

/// Neighbouring blocks of the wallet file.
pub(super) struct Window<'a> {
    disk: &'a Disk,
    substitutes: &'a Substitutes,
    start: u32,
    blocks: Vec<Block>,
    /// How many of them were read.
    held: usize,
    /// How many pages were taken since the chain last jumped.
    taken: usize,
}

impl<'a> Window<'a> {
    pub fn new(disk: &'a Disk, substitutes: &'a Substitutes) -> Self {
        Self {
            disk,
            substitutes,
            start: 0,
            blocks: Vec::new(),
            held: 0,
            taken: 0,
        }
    }

    fn get(&self, number: u32) -> Option<&Block> {
        self.blocks[..self.held].get(number.checked_sub(self.start)? as usize)
    }

    /// The window is as large as the last run of pages was, and grows while the chain runs on.
    fn move_to(&mut self, number: u32) {
        let runs_on = number.checked_sub(self.start) == Some(self.held as u32);
        let wanted = (if runs_on { 4 } else { 2 } * self.taken).clamp(2, LARGEST);
        self.blocks
            .resize(self.blocks.len().max(wanted), [0; BLOCK]);
        // The failure may concern only a neighbour, so the caller then reads for itself.
        let read = self.disk.read_blocks(number, &mut self.blocks[..wanted]);
        (self.start, self.held) = (number, read.map_or(0, |()| wanted));
        if !runs_on {
            self.taken = 0;
        }
    }

    /// A page as it is stored, and where its spare is: 0 if no spare equals it.
    pub fn page(&mut self, wallet_id: u32, number: u32) -> Result<(Box<Block>, u32)> {
        if self.get(number).is_none() {
            self.move_to(number);
        }
        self.taken += 1;
        let block = match (self.substitutes.get(&number), self.get(number)) {
            (Some(substitute), _) => substitute.clone(),
            (None, Some(block)) => Box::new(*block),
            (None, None) => self.disk.read_block(number)?,
        };
        let (at, home) = (Stamp::of(&*block).spare, Home::page(wallet_id, number));
        let is_equal = match self.get(at) {
            Some(spare) => home.is_spare_of(spare, &block),
            None => self.disk.read_spare(at, home).as_ref() == Some(&block),
        };
        Ok((block, if is_equal { at } else { 0 }))
    }
}
