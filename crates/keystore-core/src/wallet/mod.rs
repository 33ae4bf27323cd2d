//! The public API: an unlocked wallet, and its transactions.

mod backup;
mod children;
mod committing;
mod compact;
mod condition;
pub(crate) mod create;
mod divert;
mod entry;
mod history;
mod in_memory;
mod info;
mod level;
mod locked;
mod options;
mod raw;
mod reading;
mod rekey;
mod repair;
mod roster_backup;
mod salvage;
mod slot_changes;
mod sync_records;
mod transaction;
mod verify;
mod writer;

use std::fmt;
use std::io::{Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use zeroize::Zeroizing;

pub use backup::Backup;
pub use condition::Condition;
pub use create::NewWallet;
pub use entry::Entry;
pub use history::{Action, HistoryLimits, Step};
pub use info::FileInfo;
use level::Level;
pub use locked::LockedWallet;
pub(crate) use options::LOCK_TIMEOUT;
pub use options::OpenOptions;
pub use rekey::Rekey;
pub use repair::Repair;
pub use salvage::Salvage;
pub use slot_changes::SlotChanges;
pub use transaction::Transaction;
pub use verify::{Damage, Report};
pub use writer::ValueWriter;

use crate::directory::Directory;
use crate::error::{Error, Result};
use crate::format::data::Check;
use crate::guard::Anchor;
use crate::metadata::Kind;
use crate::slots::{Kdf, NewSlot, SlotInfo, WalletKey, WalletKeys};
use crate::values::Reader;

/// An unlocked wallet.
///
/// It holds the file lock until it is dropped: alone, unless it was opened read-only. To let
/// others in between uses, keep [`locked`](Self::locked) and [`keys`](Self::keys) and open it again.
pub struct Wallet {
    origin: LockedWallet,
    keys: WalletKeys,
    level: Level,
    /// The parents, from the root down.
    ancestors: Vec<Anchor>,
}

impl fmt::Debug for Wallet {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Wallet")
            .field("path", &self.origin.volume.path())
            .finish_non_exhaustive()
    }
}

impl Wallet {
    /// Makes a wallet with one password. [`OpenOptions::create`] has the other choices.
    pub fn create(path: impl AsRef<Path>, password: impl AsRef<[u8]>) -> Result<Self> {
        OpenOptions::new().create(
            path,
            NewWallet::new(NewSlot::password(password.as_ref(), Kdf::default())),
        )
    }

    /// Opens a wallet for reading and writing. [`OpenOptions::open`] has the other choices.
    pub fn open(path: impl AsRef<Path>, password: impl AsRef<[u8]>) -> Result<Self> {
        OpenOptions::new().open(path)?.unlock(password)
    }

    /// Opens a wallet for reading, beside other readers. Only writers wait for it.
    ///
    /// ```
    /// # use keystore_core::Wallet;
    /// # let dir = tempfile::tempdir()?;
    /// # let path = dir.path().join("secrets.akt");
    /// # Wallet::create(&path, "correct horse")?.set("bank", "012345")?;
    /// let wallet = Wallet::open_read_only(&path, "correct horse")?;
    /// let another = Wallet::open_read_only(&path, "correct horse")?;
    /// assert_eq!(wallet.get("bank")?, another.get("bank")?);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn open_read_only(path: impl AsRef<Path>, password: impl AsRef<[u8]>) -> Result<Self> {
        OpenOptions::new()
            .read_only(true)
            .open(path)?
            .unlock(password)
    }

    fn directory(&self) -> &Directory {
        &self.level.values.directory
    }

    /// A whole value, in memory that is wiped on drop.
    pub fn get(&self, name: impl AsRef<[u8]>) -> Result<Zeroizing<Vec<u8>>> {
        let handle = self.level.values.require_value(name.as_ref())?;
        let (size, mut value) = (self.directory()[handle].size(), Zeroizing::new(Vec::new()));
        // All at once, since growing would leave copies behind.
        if usize::try_from(size).map_or(true, |size| value.try_reserve_exact(size).is_err()) {
            return Err(Error::invalid(format!(
                "a value of {size} bytes does not fit in memory"
            )));
        }
        self.read_to(name, &mut *value)?;
        Ok(value)
    }

    /// Streams a value on all threads, and returns its size. If a block is damaged,
    /// the output may have some of the verified bytes that come before it.
    pub fn read_to(&self, name: impl AsRef<[u8]>, mut output: impl Write + Send) -> Result<u64> {
        let handle = self.level.values.require_value(name.as_ref())?;
        self.level
            .values
            .read(handle, 0..u64::MAX, Check::Fragment, |bytes| {
                output.write_all(bytes).map_err(Error::Output)
            })?;
        Ok(self.directory()[handle].size())
    }

    /// Fills the buffer from `offset` on, unless the value ends first. Returns the bytes read.
    pub fn read_at(&self, name: impl AsRef<[u8]>, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        self.level.values.read_at(
            self.level.values.require_value(name.as_ref())?,
            offset,
            buffer,
        )
    }

    /// A value as a stream. Its errors carry an [`Error`] inside.
    pub fn reader<N: AsRef<[u8]>>(&self, name: N) -> Result<impl Read + Seek + Send + use<'_, N>> {
        Ok(Reader::new(
            &self.level.values,
            self.level.values.require_value(name.as_ref())?,
        ))
    }

    /// Whether an entry has this name.
    pub fn contains(&self, name: impl AsRef<[u8]>) -> bool {
        self.directory().find(name.as_ref()).is_some()
    }

    /// The description of one entry.
    pub fn entry(&self, name: impl AsRef<[u8]>) -> Result<Entry<'_>> {
        Ok(Entry(
            &self.directory()[self.directory().require(name.as_ref())?],
        ))
    }

    /// All entries, sorted by the bytes of their names.
    pub fn list(&self) -> Vec<Entry<'_>> {
        self.with_prefix("").collect()
    }

    /// How many entries [`list`](Self::list) has.
    pub fn len(&self) -> usize {
        self.entries().count()
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Stores a string, or replaces the value that has this name.
    pub fn set(&mut self, name: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.change(|transaction| transaction.set(name, value))
    }

    /// Stores a string under a name that must be new.
    pub fn add(&mut self, name: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.change(|transaction| transaction.add(name, value))
    }

    /// Removes a value, and wipes its blocks unless the wallet keeps history.
    pub fn remove(&mut self, name: impl AsRef<[u8]>) -> Result<()> {
        self.change(|transaction| transaction.remove(name))
    }

    /// Gives an entry a name that must be new.
    pub fn rename(&mut self, old: impl AsRef<[u8]>, new: impl AsRef<[u8]>) -> Result<()> {
        self.change(|transaction| transaction.rename(old, new))
    }

    fn change(&mut self, change: impl FnOnce(&mut Transaction<'_>) -> Result<()>) -> Result<()> {
        let mut transaction = self.transaction()?;
        change(&mut transaction)?;
        transaction.commit()
    }

    fn check_writable(&self) -> Result<()> {
        if !self.origin.options.access().writes() {
            return Err(Error::ReadOnly);
        }
        self.level.disk().check()
    }

    /// Whether the paths still name this writer's files, and no other program has written to them.
    /// If not, the next write fails with [`Error::Replaced`].
    #[doc(hidden)]
    pub fn is_undisturbed(&self) -> bool {
        self.level.disk().check_undisturbed().is_ok()
    }

    /// For a writer that stays for long: lets readers in that ask for a place
    /// [beside it](OpenOptions::beside_writer). While one is open, a commit fails at once with [`Error::Busy`],
    /// and [saving](Transaction::save) can be tried again. This has an effect on Linux only.
    #[doc(hidden)]
    pub fn admit_readers(&mut self) -> Result<()> {
        self.check_writable()?;
        self.level.disk().admit_readers()
    }

    /// The header of the wallet file.
    pub fn info(&self) -> &FileInfo {
        &self.origin.info
    }

    /// The wallet file, then its data files.
    pub fn paths(&self) -> Vec<PathBuf> {
        self.level.disk().paths()
    }

    /// The room inside those files that nothing uses. New values go there first.
    pub fn free_bytes(&self) -> Result<u64> {
        self.level.space.free_bytes(self.level.disk())
    }

    /// The keys that open this wallet, also after [`change_slots`](Self::change_slots) or
    /// [`rekey`](Self::rekey), unless their slot was removed.
    pub fn keys(&self) -> &WalletKeys {
        &self.keys
    }

    /// The outer keys.
    pub fn wallet_key(&self) -> &WalletKey {
        &self.keys.outer
    }

    /// The slots in use.
    pub fn slots(&self) -> Vec<SlotInfo> {
        let Anchor {
            master,
            vouched,
            roster,
            ..
        } = &self.level.anchor;
        let mut slots = crate::slots::describe(master, self.info().gpg_records(), *vouched);
        let keys = &self.level.values.context().keys;
        slots.extend(crate::slots::describe_roster(&roster.content, Some(keys)));
        slots
    }

    /// The blocks of the wallet file that unlocking the root reads, in rising order. With zeros for
    /// all others, the file still gives its [`WalletKeys`].
    #[doc(hidden)]
    pub fn unlocking_blocks(&self) -> Result<Vec<u32>> {
        self.level.disk().check()?;
        let root = self.ancestors.first().unwrap_or(&self.level.anchor);
        let mut blocks = vec![0, root.master.place.block];
        blocks.extend(
            root.spares()
                .chain(root.roster_blocks())
                .map(|it| it.number),
        );
        // It decides between a master block and a spare under other keys.
        blocks.extend(root.is_displaced().then_some(root.master.first_page));
        blocks.sort_unstable();
        Ok(blocks)
    }

    /// What opens this wallet again, once this handle is dropped.
    pub fn locked(&self) -> LockedWallet {
        self.origin.clone()
    }

    /// Counts the blocks that the Ada tool wrote. Whoever holds the file can test guesses of
    /// their contents; [`rekey`](Self::rekey) seals them. This reads the head of every block.
    pub fn unsealed_blocks(&self) -> Result<u64> {
        let values = self.directory().handles().filter(|handle| {
            let node = &self.directory()[*handle];
            node.kind != Kind::Wallet && node.fault.is_none()
        });
        let mut values: Vec<_> = values.collect();
        // Neighbours share a page.
        values.sort_unstable();
        (values.into_iter())
            .map(|handle| self.level.values.count_unsealed(handle))
            .sum()
    }

    /// Whether this handle has read such a block.
    pub fn has_read_unsealed(&self) -> bool {
        self.level.values.unsealed_reads.load(Ordering::Relaxed) > 0
    }

    /// Calls `progress` with the number of bytes whenever some of a value was read or moved.
    pub fn on_progress(&mut self, progress: impl Fn(u64) + Send + Sync + 'static) {
        self.level.values.progress = Some(Arc::new(progress));
    }
}
