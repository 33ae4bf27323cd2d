//! Reads a wallet's files as they are stored.

use std::fmt;

use crate::error::Result;
use crate::format::BlockId;
use crate::storage::View;
use crate::{LockedWallet, Wallet};

/// A wallet's files as its last commit left them, with its children. It holds their lock until it is
/// dropped.
///
/// An interrupted commit shows as finished. Free blocks may hold what a writer has not committed:
/// one that was interrupted, or one that [admits readers](Wallet::admit_readers).
pub struct Blocks(pub(super) View);

impl fmt::Debug for Blocks {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("Blocks").field(&self.0.layout).finish()
    }
}

impl Blocks {
    /// The storage id and the count of blocks of each file, by rising id. The wallet file has id 0.
    pub fn layout(&self) -> Vec<(u32, u32)> {
        self.0.layout.clone()
    }

    /// Fills `blocks` from block `first` of a file on, within the layout.
    pub fn read(&self, file: u32, first: u32, blocks: &mut [[u8; 4096]]) -> Result<()> {
        let number = first;
        self.0.read(BlockId { file, number }, blocks)
    }
}

impl LockedWallet {
    /// Takes the lock as a reader with these options would, and reads only the headers. If damage is
    /// [tolerated](crate::OpenOptions::tolerate_damage), a missing data file is left out.
    #[doc(hidden)]
    pub fn blocks(&self) -> Result<Blocks> {
        let raw = self.raw();
        View::open(&*raw.volume, raw.read, raw.tolerant).map(Blocks)
    }
}

impl Wallet {
    /// The files under this handle's lock, which then lasts until both are dropped. Take them anew
    /// after a change.
    #[doc(hidden)]
    pub fn blocks(&self) -> Result<Blocks> {
        View::of(self.disk()).map(Blocks)
    }
}
