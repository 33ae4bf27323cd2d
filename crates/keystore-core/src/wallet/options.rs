//! How a wallet is opened.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use super::level::Tolerance;
use super::{LockedWallet, NewWallet, Wallet, create};
use crate::error::Result;
use crate::slots::WalletKey;
use crate::storage::{Access, Files, creating};

/// More would gain nothing, and each holds about 1 MiB.
const MAX_THREADS: usize = 32;

pub(crate) const LOCK_TIMEOUT: Duration = Duration::from_secs(60);

/// Options for opening or creating a wallet.
#[derive(Clone, Debug)]
#[must_use]
pub struct OpenOptions {
    read_only: bool,
    beside_writer: bool,
    data_dir: Option<PathBuf>,
    threads: usize,
    pub(super) wallet_key: Option<WalletKey>,
    pub(super) zero_fill: bool,
    pub(super) lock_timeout: Duration,
    pub(super) kdf_limit: u32,
    pub(super) tolerance: Tolerance,
    pub(super) strict: bool,
}

impl Default for OpenOptions {
    fn default() -> Self {
        Self::new()
    }
}

impl OpenOptions {
    /// For reading and writing, on all cores.
    pub fn new() -> Self {
        Self {
            read_only: false,
            beside_writer: false,
            data_dir: None,
            threads: 0,
            wallet_key: None,
            zero_fill: false,
            lock_timeout: LOCK_TIMEOUT,
            kdf_limit: 1,
            tolerance: Tolerance::Mendable,
            strict: false,
        }
    }

    /// Shares the file lock with other readers, and never writes.
    pub fn read_only(self, read_only: bool) -> Self {
        Self { read_only, ..self }
    }

    /// Lets a read-only handle open beside a writer that [admits readers](Wallet::admit_readers),
    /// and see its last commit. Otherwise it waits for that writer's end, and sees all its changes.
    #[doc(hidden)]
    pub fn beside_writer(self, beside_writer: bool) -> Self {
        Self {
            beside_writer,
            ..self
        }
    }

    /// Where a split wallet's data files are. The default is its path without the extension.
    pub fn data_dir(self, dir: impl Into<PathBuf>) -> Self {
        Self {
            data_dir: Some(dir.into()),
            ..self
        }
    }

    /// The outer keys, if they are not the default ones.
    pub fn wallet_key(self, key: WalletKey) -> Self {
        Self {
            wallet_key: Some(key),
            ..self
        }
    }

    /// Threads for ciphers and key derivation, 32 at most. 0, the default, means one for each core.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    /// Fills unused bytes with zeros, not random ones. The file then shows the lengths of values.
    pub fn zero_fill(self, zero_fill: bool) -> Self {
        Self { zero_fill, ..self }
    }

    /// How long to wait for the file lock before [`Error::Busy`](crate::Error::Busy). 60 s by default.
    pub fn lock_timeout(self, lock_timeout: Duration) -> Self {
        Self {
            lock_timeout,
            ..self
        }
    }

    /// Multiplies the [`limits`](crate::limits) on the work that a slot may demand.
    pub fn kdf_limit(self, factor: u32) -> Self {
        Self {
            kdf_limit: factor.max(1),
            ..self
        }
    }

    /// Opens read-only past damage that no spare makes good, or a missing data file, for
    /// [`Wallet::verify`] and [`Wallet::salvage_into`]. Entries may then be missing, and those of
    /// [unaccounted blocks](crate::Condition::hides_entries) appear.
    pub fn tolerate_damage(self, tolerate_damage: bool) -> Self {
        let tolerance = if tolerate_damage {
            Tolerance::All
        } else {
            Tolerance::Mendable
        };
        Self { tolerance, ..self }
    }

    /// Refuses a wallet that is not [authenticated](crate::Condition::is_authenticated), with
    /// [`Error::Unauthenticated`](crate::Error::Unauthenticated), unless damage is tolerated.
    pub fn strict(self, strict: bool) -> Self {
        Self { strict, ..self }
    }

    pub(super) fn is_tolerant(&self) -> bool {
        self.tolerance == Tolerance::All
    }

    /// Reads what is needed to unlock the wallet. No file lock is kept.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<LockedWallet> {
        LockedWallet::read(Arc::new(self.files(path.as_ref())), self.clone())
    }

    /// Makes a wallet and opens it. The path names it only once it is whole and durable.
    pub fn create(&self, path: impl AsRef<Path>, new: NewWallet<'_>) -> Result<Wallet> {
        let files = self.files(path.as_ref());
        let made = create::make(self, &new)?;
        let mut draft = files.draft(new.replace.then_some(self.lock_timeout))?;
        let failed = |error| creating(path.as_ref(), error);
        for (name, bytes) in &made.data_files {
            (draft.add_data_file(name)?.write_all(bytes)).map_err(failed)?;
        }
        (draft.wallet_file().write_all(&made.wallet_file)).map_err(failed)?;
        draft.publish()?;
        LockedWallet::read(Arc::new(files), self.clone())?.open_new(&made.keys)
    }

    fn files(&self, path: &Path) -> Files {
        Files::new(path, self.data_dir.as_deref())
    }

    pub(super) fn access(&self) -> Access {
        if self.read_only || self.is_tolerant() {
            self.read_access()
        } else {
            Access::Write(self.lock_timeout)
        }
    }

    pub(super) fn read_access(&self) -> Access {
        if self.beside_writer {
            Access::ReadBeside(self.lock_timeout)
        } else {
            Access::Read(self.lock_timeout)
        }
    }

    pub(super) fn thread_count(&self) -> usize {
        // Asking the system reads several files, which shows in a command that takes a millisecond.
        static CORES: std::sync::OnceLock<usize> = std::sync::OnceLock::new();
        let cores =
            || *CORES.get_or_init(|| thread::available_parallelism().map_or(1, usize::from));
        if self.threads == 0 {
            cores()
        } else {
            self.threads
        }
        .min(MAX_THREADS)
    }
}
