//! A wallet before it is unlocked.

use std::fmt;
use std::sync::Arc;

use super::level::{Level, open_master};
use super::{FileInfo, OpenOptions, Wallet};
use crate::crypto::equal;
use crate::error::{Error, Result};
use crate::format::master::{Master, Place};
use crate::format::{Block, WALLET_FILE};
use crate::slots::{self, GpgRecord, GpgSecret, SlotInfo, WalletKey, WalletKeys};
use crate::storage::{Access, Disk, Volume};

/// A wallet whose header and master block were read. It holds no file lock, so a person can take
/// their time over the password. One that leads to a child holds the keys of its parents.
#[derive(Clone)]
pub struct LockedWallet {
    pub(super) volume: Arc<dyn Volume>,
    pub(super) options: OpenOptions,
    pub(super) info: FileInfo,
    /// From the root down: each wallet's keys, and the name of the next one in it.
    pub(super) parents: Vec<(WalletKeys, Vec<u8>)>,
    pub(super) place: Place,
    /// The master block as it is stored.
    pub(super) master: Box<Block>,
}

impl fmt::Debug for LockedWallet {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("LockedWallet")
            .field("path", &self.volume.path())
            .finish_non_exhaustive()
    }
}

impl LockedWallet {
    pub(crate) fn read(volume: Arc<dyn Volume>, options: OpenOptions) -> Result<Self> {
        let read = |access| {
            let disk = Disk::open(&*volume, access)?;
            let header = disk.header(options.tolerate_damage.then_some(&mut Vec::new()))?;
            Ok((
                FileInfo::new(header, disk.length(WALLET_FILE)?),
                disk.read_block(Place::ROOT.block)?,
            ))
        };
        // Without the lock, a writer can make a sound wallet look torn.
        let (info, master) =
            read(Access::Peek).or_else(|_: Error| read(Access::Read(options.lock_timeout)))?;
        Ok(Self {
            volume,
            options,
            info,
            parents: Vec::new(),
            place: Place::ROOT,
            master,
        })
    }

    /// The header of the wallet file.
    pub fn info(&self) -> &FileInfo {
        &self.info
    }

    /// Whether this is a child wallet.
    pub fn is_child(&self) -> bool {
        !self.parents.is_empty()
    }

    /// The same wallet with other options. Its data directory stays as it was.
    #[must_use]
    pub fn with_options(&self, change: impl FnOnce(OpenOptions) -> OpenOptions) -> Self {
        Self {
            options: change(self.options.clone()),
            ..self.clone()
        }
    }

    fn master(&self, outer: &WalletKey) -> Result<Master> {
        open_master(
            self.master.clone(),
            outer,
            self.place,
            self.options.tolerate_damage.then_some(&mut Vec::new()),
        )
    }

    fn outer(&self) -> WalletKey {
        self.options.wallet_key.clone().unwrap_or_default()
    }

    pub(super) fn describe(&self, master: &Master) -> Vec<SlotInfo> {
        slots::describe(master, self.info.gpg_records())
    }

    /// The slots in use. Fails with [`Error::WalletKeyNeeded`] if the outer keys hide them.
    pub fn slots(&self) -> Result<Vec<SlotInfo>> {
        Ok(self.describe(&self.master(&self.outer())?))
    }

    /// Tries a password, as exact bytes, on all slots in parallel.
    pub fn derive_keys(&self, password: impl AsRef<[u8]>) -> Result<WalletKeys> {
        let (outer, options) = (self.outer(), &self.options);
        slots::with_password(
            &self.master(&outer)?,
            &outer,
            password.as_ref(),
            options.thread_count(),
            options.kdf_limit,
        )
    }

    /// Opens the slot of a GPG record with that record's plaintext.
    pub fn derive_gpg_keys(&self, record: &GpgRecord, secret: &GpgSecret) -> Result<WalletKeys> {
        let mut keys = match self.master(&secret.outer()) {
            Err(Error::WalletKeyNeeded) => Err(Error::WrongPassword),
            master => slots::with_gpg(&master?, record, secret),
        }?;
        keys.outer_only_in_records = !equal(self.outer().expose(), keys.outer.expose());
        Ok(keys)
    }

    /// Whether `keys` opened the wallet when it was read. Unlike [`open`](Self::open), this takes
    /// no lock and reads nothing.
    pub fn accepts(&self, keys: &WalletKeys) -> bool {
        self.master(&keys.outer)
            .is_ok_and(|master| keys.fit(&master))
    }

    /// Derives the keys, then opens.
    pub fn unlock(&self, password: impl AsRef<[u8]>) -> Result<Wallet> {
        self.open(&self.derive_keys(password)?)
    }

    /// Takes the file lock and reads the wallet as it is now. A writer first finishes or drops
    /// what an interrupted one left.
    pub fn open(&self, keys: &WalletKeys) -> Result<Wallet> {
        let (access, tolerant) = (self.options.access(), self.options.tolerate_damage);
        let mut problems = Vec::new();
        let mut disk = Disk::open(&*self.volume, access)?;
        let header = disk.header(tolerant.then_some(&mut problems))?;
        disk.open_data_files(
            &*self.volume,
            &header,
            access.writes(),
            tolerant.then_some(&mut problems),
        )?;
        let disk = Arc::new(disk);
        let mut place = Place::ROOT;
        for (parent_keys, name) in &self.parents {
            let parent = Level::open(
                &disk,
                place,
                parent_keys,
                &self.options,
                tolerant.then_some(&mut problems),
            )?;
            let directory = &parent.values.directory;
            place = directory.child(directory.require(name)?)?.0;
        }
        let mut level = Level::open(
            &disk,
            place,
            keys,
            &self.options,
            tolerant.then_some(&mut problems),
        )?;
        if access.writes() {
            level.prepare_for_writing(None)?;
        }
        let origin = Self {
            info: FileInfo::new(header, disk.length(WALLET_FILE)?),
            options: self.options.clone().wallet_key(keys.outer.clone()),
            place,
            master: disk.read_block(place.block)?,
            ..self.clone()
        };
        Ok(Wallet {
            origin,
            keys: keys.clone(),
            level,
            problems,
        })
    }
}
