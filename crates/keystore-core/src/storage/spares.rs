//! Finds spares. It takes no key, so nothing that it returns is verified.

use super::Disk;
use crate::error::Result;
use crate::format::envelope::HEAD;
use crate::format::spare::Home;
use crate::format::{Block, BlockId, WALLET_FILE, array_at};

/// Where a spare is, and the block that it holds.
pub(crate) type Spare = (u32, Box<Block>);

impl Disk {
    /// `None` if the block cannot be read.
    pub fn read_head(&self, block: BlockId) -> Option<[u8; HEAD]> {
        let journaled = self.overlay.get(&block.number);
        if let Some(image) = journaled.filter(|_| block.file == WALLET_FILE) {
            return Some(array_at(&**image, 0));
        }
        let mut head = [0; HEAD];
        self.read_bytes(block, &mut head).ok().map(|()| head)
    }

    /// The heads of all blocks of the wallet file that can be read.
    pub fn heads(&self) -> Result<impl Iterator<Item = (u32, [u8; HEAD])>> {
        let head = |number| Some((number, self.read_head(BlockId::in_wallet(number))?));
        let (file, end) = (self.file(WALLET_FILE)?, self.whole_blocks(WALLET_FILE)?);
        let numbers = std::iter::successors(Some(0), |number| file.storage.block_after(*number));
        Ok(numbers
            .skip(1)
            .take_while(move |it| *it < end)
            .filter_map(head))
    }

    /// The block that the spare at this place holds, if it is a spare of `home`.
    pub fn read_spare(&self, at: u32, home: Home) -> Option<Box<Block>> {
        home.restore(self.read_block(Some(at).filter(|at| *at != 0)?).ok()?)
    }

    /// The spare at the place that a stamp gives, or else all that a scan of the file finds.
    pub fn find_spares(&self, home: Home, expected_at: u32) -> Result<Vec<Spare>> {
        if let Some(block) = self.read_spare(expected_at, home) {
            return Ok(vec![(expected_at, block)]);
        }
        let found = self
            .heads()?
            .filter(|(_, head)| Home::named_by(head, home.wallet_id) == Some(home))
            .filter_map(|(at, _)| Some((at, self.read_spare(at, home)?)));
        // More than a few only a crafted file has.
        Ok(found.take(16).collect())
    }
}
