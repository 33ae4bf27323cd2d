//! A wallet as blocks of ciphertext, for programs that copy it between machines.
//!
//! [`Blocks`] reads the files. A [`Replica`] takes in another copy's blocks, opens as a wallet, and
//! then becomes the local one in one step.
//!
//! ```
//! use keystore_core::replica::Replica;
//! use keystore_core::{Error, OpenOptions, Wallet};
//!
//! # let dir = tempfile::tempdir()?;
//! # let (here, there) = (dir.path().join("here.akt"), dir.path().join("there.akt"));
//! fn fill(replica: &Replica, wallet: &Wallet) -> Result<(), Error> {
//!     let (blocks, mut block) = (wallet.blocks()?, [[0; 4096]]);
//!     for (file, count) in blocks.layout() {
//!         for number in 0..count {
//!             blocks.read(file, number, &mut block)?;
//!             replica.put(file, number, &block)?;
//!         }
//!     }
//!     Ok(())
//! }
//!
//! let mut original = Wallet::create(&there, "correct horse")?;
//! let clone = Replica::empty(&here, None, original.blocks()?.layout())?;
//! fill(&clone, &original)?;
//! clone.publish()?;
//!
//! original.set("bank", "012345")?;
//! let local = OpenOptions::new().open(&here)?;
//! let replica = Replica::over(&local, original.blocks()?.layout())?;
//! fill(&replica, &original)?;
//! replica.open(&OpenOptions::new())?.open(original.keys())?.set("mail", "secret")?;
//! assert!(replica.install(|_| Ok::<_, Error>(true))?);
//! assert_eq!(local.open(original.keys())?.len(), 2);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod blocks;
mod keys;

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

pub use blocks::Blocks;
pub use keys::SyncKey;

use crate::error::{Error, Result};
use crate::format::BlockId;
use crate::storage::{Files, Layered, Volume};
use crate::{LockedWallet, OpenOptions};

/// A wallet's files with other blocks laid over them. Only this process sees it.
///
/// The blocks wait in private temporary files beside the wallet, so memory needs one bit for each.
/// A *layout* is the storage id and the count of blocks of each file, as [`Blocks::layout`] gives it.
pub struct Replica {
    files: Layered,
    lock_timeout: Duration,
}

impl fmt::Debug for Replica {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Replica")
            .field("path", &self.files.path())
            .finish_non_exhaustive()
    }
}

impl Replica {
    /// Blocks that are not put come from the files of `local`, or are zeros past their ends.
    /// Those files are not locked. Once they change, reading the replica may fail.
    pub fn over(local: &LockedWallet, layout: impl AsRef<[(u32, u32)]>) -> Result<Self> {
        let raw = local.raw();
        Ok(Self {
            files: Layered::over(raw.volume, (raw.read, raw.tolerant), layout.as_ref())?,
            lock_timeout: raw.lock_timeout,
        })
    }

    /// Blocks that are not put are zeros. Nothing appears at `path`, or in the
    /// [data directory](OpenOptions::data_dir), before it is published.
    pub fn empty(
        path: impl AsRef<Path>,
        data_dir: Option<&Path>,
        layout: impl AsRef<[(u32, u32)]>,
    ) -> Result<Self> {
        Ok(Self {
            files: Layered::empty(Files::new(path.as_ref(), data_dir), layout.as_ref())?,
            lock_timeout: crate::wallet::LOCK_TIMEOUT,
        })
    }

    /// Lays blocks over a file, within the layout. Several threads may do so at once.
    pub fn put(&self, file: u32, first: u32, blocks: &[[u8; 4096]]) -> Result<()> {
        let number = first;
        self.files.put(BlockId { file, number }, blocks)
    }

    /// The replica as a wallet, with a lock of its own. Changes go to the replica only, and opening
    /// it for writing may already tidy its free blocks.
    pub fn open(&self, options: &OpenOptions) -> Result<LockedWallet> {
        LockedWallet::read(Arc::new(self.files.clone()), options.clone())
    }

    /// Makes an [empty](Self::empty) replica a wallet, whole and durable. It replaces no file.
    pub fn publish(self) -> Result<()> {
        self.files.publish()
    }

    /// Publishes only the data files, for the wallet file that is at the path. With `replace`,
    /// present ones give way, each by itself.
    pub fn publish_data_files(self, replace: bool) -> Result<()> {
        self.files.publish_data_files(replace, self.lock_timeout)
    }

    /// Makes the files that the replica lies [over](Self::over) equal to it: atomically, durably and
    /// in place. A data file that it lacks is left alone. No handle may be writing to the replica.
    ///
    /// It takes the write lock and shows the files to `is_unchanged`, which must make sure that they
    /// are what the replica was built on. If not, nothing happens and this returns false.
    /// Meanwhile it needs room for one more copy of the blocks that differ.
    pub fn install<E: From<Error>>(
        self,
        is_unchanged: impl FnOnce(&Blocks) -> Result<bool, E>,
    ) -> Result<bool, E> {
        (self.files).install(self.lock_timeout, |view| {
            is_unchanged(&Blocks(view.clone()))
        })
    }
}
