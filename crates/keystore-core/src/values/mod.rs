//! The contents of one wallet's entries, as fragments in data blocks.

mod batch;
mod chosen;
mod many;
mod modify;
mod ownership;
mod queue;
mod read;
mod reader;
mod rebuild;
mod recover;
mod restore;
mod shared;
mod write;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

pub(crate) use ownership::{Orphans, is_ours};
use queue::Queue;
pub(crate) use reader::Reader;

use crate::crypto::Random;
use crate::directory::{Context, Directory, Handle};
use crate::error::{DamageKind, Error, Result};
use crate::metadata::Kind;
use crate::storage::Space;

/// Told how many bytes of values were just read.
pub(crate) type Progress = Arc<dyn Fn(u64) + Send + Sync>;

pub(crate) struct Values {
    pub directory: Directory,
    /// Whether locked wallets may have blocks in the same files.
    pub shares_files: bool,
    pub progress: Option<Progress>,
    pub unsealed_reads: AtomicU64,
    queue: Queue,
    random: Random,
}

impl Values {
    pub fn new(directory: Directory, is_child: bool) -> Result<Self> {
        let mut values = Self {
            directory,
            shares_files: is_child,
            progress: None,
            unsealed_reads: AtomicU64::new(0),
            queue: Queue::default(),
            random: Random::new()?,
        };
        values.shares_files |= values.directory.has_children();
        Ok(values)
    }

    pub fn context(&self) -> &Arc<Context> {
        self.directory.context()
    }

    /// An entry that has a value, and no damage that the directory shows.
    pub fn require_value(&self, name: &[u8]) -> Result<Handle> {
        let handle = self.directory.require(name)?;
        if self.directory[handle].kind == Kind::Wallet {
            return Err(Error::IsWallet {
                name: name.to_vec(),
            });
        }
        self.require_whole(handle).map(|()| handle)
    }

    pub fn require_whole(&self, handle: Handle) -> Result<()> {
        let node = &self.directory[handle];
        node.fault.map_or(Ok(()), |fault| {
            Err(Error::damaged(DamageKind::Entry, &node.name, fault.cause()))
        })
    }

    /// Writes all fresh blocks. The live pages are left to the journal.
    pub fn write_fresh(&mut self, space: &Space) -> Result<()> {
        self.flush()?;
        self.directory.write_fresh(space)
    }

    pub fn pending_bytes(&self) -> usize {
        self.queue.pending_bytes() + self.directory.pending_bytes()
    }
}
