//! A wallet before it is unlocked.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::level::{Entrance, Level};
use super::{FileInfo, OpenOptions, Wallet};
use crate::crypto::{Keys, equal};
use crate::error::{Error, Result};
use crate::format::WALLET_FILE;
use crate::format::header::Header;
use crate::format::master::{Master, Place};
use crate::format::roster::Roster;
use crate::guard::{Masters, Version};
use crate::limits::SLOTS;
use crate::slots::{self, AgeRecord, GpgRecord, GpgSecret, SlotInfo, WalletKey, WalletKeys};
use crate::storage::{Access, Disk, Holder, Volume};

/// A wallet whose header and master block were read. It holds no file lock, so a person can take
/// their time over the password. One that leads to a child holds the keys of its parents.
#[derive(Clone)]
pub struct LockedWallet {
    pub(super) volume: Arc<dyn Volume>,
    pub(super) options: OpenOptions,
    pub(super) info: FileInfo,
    /// From the root down: each wallet's keys, and the name of the next one in it.
    pub(super) parents: Vec<(WalletKeys, Vec<u8>)>,
    pub(super) masters: Masters,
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
        let read = |access| -> Result<_> {
            let disk = Disk::open(&*volume, access)?;
            let info = FileInfo::of_copies(&disk, disk.headers(options.is_tolerant())?)?;
            let masters = Masters::read(&disk, Place::ROOT, info.header.was_guarded)?;
            Ok((info, masters))
        };
        // Without the lock, a writer can make a sound wallet look torn.
        let (info, masters) = match read(Access::Peek) {
            Ok(found) if !found.0.misses_recipients() => found,
            Ok(found) => read(options.read_access()).unwrap_or(found),
            Err(_) => read(options.read_access())?,
        };
        Ok(Self {
            volume,
            options,
            info,
            parents: Vec::new(),
            masters,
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

    fn master(&self, outer: &WalletKey) -> Result<Version> {
        self.masters.likeliest(outer, self.options.is_tolerant())
    }

    /// Derives keys from the copy of the master block that [`open`](Self::open) will take.
    fn derive(
        &self,
        outer: &WalletKey,
        derive: impl Fn(&Master) -> Result<WalletKeys>,
    ) -> Result<WalletKeys> {
        let likeliest = self.master(outer)?;
        let keys = derive(&likeliest.master);
        let Some(rival) = self
            .masters
            .rival(outer)
            .filter(|it| it.master != likeliest.master)
        else {
            return keys;
        };
        let disk = Disk::open(&*self.volume, Access::Peek)?;
        let opens = |version: &Version, keys: &WalletKeys| {
            version.opens_directory(&disk, &Keys::new(self.masters.place.wallet_id, &keys.inner))
        };
        if keys.as_ref().is_ok_and(|keys| opens(&likeliest, keys)) {
            return keys;
        }
        let later = derive(&rival.master).ok();
        let later = later.filter(|it| !it.are_held_by(&likeliest.master) && opens(&rival, it));
        later.map_or(keys, Ok)
    }

    fn outer(&self) -> WalletKey {
        self.options.wallet_key.clone().unwrap_or_default()
    }

    /// The slots in use. Fails with [`Error::WalletKeyNeeded`] if the outer keys hide them.
    pub fn slots(&self) -> Result<Vec<SlotInfo>> {
        let master = self.master(&self.outer())?.master;
        let mut slots = slots::describe(&master, self.info.gpg_records(), [false; SLOTS]);
        let roster = self.rosters().first();
        slots.extend(
            roster
                .into_iter()
                .flat_map(|it| slots::describe_roster(it, None)),
        );
        Ok(slots)
    }

    fn rosters(&self) -> &[Arc<Roster>] {
        if self.is_child() {
            &[]
        } else {
            &self.info.rosters
        }
    }

    /// Tries a password, as exact bytes, on all slots in parallel.
    pub fn derive_keys(&self, password: impl AsRef<[u8]>) -> Result<WalletKeys> {
        let (outer, options) = (self.outer(), &self.options);
        let (threads, limit) = (options.thread_count(), options.kdf_limit);
        self.derive(&outer, |master| {
            slots::with_password(master, &outer, password.as_ref(), threads, limit)
        })
    }

    /// Opens the slot of a GPG record with that record's plaintext.
    pub fn derive_gpg_keys(&self, record: &GpgRecord, secret: &GpgSecret) -> Result<WalletKeys> {
        if let Ok(keys) = self.derive_member_keys(record.message(), secret) {
            return Ok(keys);
        }
        match self.derive(&secret.outer(), |it| slots::with_gpg(it, record, secret)) {
            Err(Error::WalletKeyNeeded) => Err(Error::WrongPassword),
            keys => keys.map(|keys| self.of_recipient(keys)),
        }
    }

    /// Opens the slot of an age record with that record's plaintext.
    pub fn derive_age_keys(&self, record: &AgeRecord, secret: &GpgSecret) -> Result<WalletKeys> {
        self.derive_member_keys(record.message(), secret)
    }

    fn derive_member_keys(&self, message: &[u8], secret: &GpgSecret) -> Result<WalletKeys> {
        let mut failure = Error::WrongPassword;
        for keys in self
            .rosters()
            .iter()
            .filter_map(|it| it.unlock(message, secret))
        {
            match self.master(&keys.outer) {
                Ok(version) if version.admits(&keys) => return Ok(self.of_recipient(keys)),
                Ok(_) | Err(Error::WalletKeyNeeded) => {}
                Err(error) => failure = error,
            }
        }
        Err(failure)
    }

    fn of_recipient(&self, mut keys: WalletKeys) -> WalletKeys {
        keys.outer_only_in_records = !equal(self.outer().expose(), keys.outer.expose());
        keys
    }

    /// Whether `keys` opened the wallet when it was read. Unlike [`open`](Self::open), this takes
    /// no lock and reads nothing.
    pub fn accepts(&self, keys: &WalletKeys) -> bool {
        (keys.slot < SLOTS || self.rosters().iter().any(|it| keys.fit_roster(it)))
            && self.master(&keys.outer).is_ok_and(|it| it.admits(keys))
    }

    /// Keys to this wallet, given those to another copy of it whose slots differ. `None` unless a
    /// slot here proves to hold the same inner keys. If the slot that gave `keys` is not here, the
    /// result is bound to another, and counts as [cached](WalletKeys::from_bytes).
    #[doc(hidden)]
    pub fn keys_like(&self, keys: &WalletKeys) -> Option<WalletKeys> {
        let known = [keys.outer.clone(), self.outer(), WalletKey::default()];
        let enrolled = self.rosters().iter().map(|it| it.outer(&keys.inner));
        known.into_iter().chain(enrolled).find_map(|outer| {
            let moved = |master: &Master| {
                (keys.moved_to((master, self.rosters()), &outer)).ok_or(Error::StaleKeys)
            };
            let keys = self.derive(&outer, moved).ok()?;
            (keys.slot < SLOTS || self.accepts(&keys)).then_some(keys)
        })
    }

    /// Derives the keys, then opens.
    pub fn unlock(&self, password: impl AsRef<[u8]>) -> Result<Wallet> {
        self.open(&self.derive_keys(password)?)
    }

    /// Takes the file lock and reads the wallet as it is now. A writer first finishes or drops
    /// what an interrupted one left.
    pub fn open(&self, keys: &WalletKeys) -> Result<Wallet> {
        let options = &self.options;
        let mut credentials = self.parents.iter().map(|(keys, _)| keys).chain([keys]);
        let (mut level, header) = self.open_root(credentials.next().unwrap_or(keys))?;
        let (disk, mut ancestors) = (Arc::clone(level.disk()), Vec::new());
        for ((_, name), credential) in self.parents.iter().zip(credentials) {
            level.check_strict(options)?;
            let directory = &level.values.directory;
            let place = directory.child(directory.require(name)?)?.0;
            let entrance = Entrance::read(
                &disk,
                (place, header.was_guarded),
                None,
                credential,
                options,
            )?;
            let parent = std::mem::replace(&mut level, entrance.enter(&disk, options)?);
            ancestors.push(parent.anchor);
        }
        level.check_strict(options)?;
        if disk.is_writable() {
            level.prepare_for_writing(false)?;
        }
        let origin = Self {
            info: FileInfo::new(
                header,
                &ancestors.first().unwrap_or(&level.anchor).roster,
                disk.length(WALLET_FILE)?,
            ),
            options: options.clone().wallet_key(keys.outer.clone()),
            masters: level.anchor.masters(),
            ..self.clone()
        };
        Ok(Wallet {
            origin,
            keys: keys.clone(),
            level,
            ancestors,
        })
    }

    fn open_root(&self, keys: &WalletKeys) -> Result<(Level, Header)> {
        let (volume, options, tolerant) =
            (&*self.volume, &self.options, self.options.is_tolerant());
        let holds_parent = self.is_child() && volume.identity().is_some_and(Holder::is_this_thread);
        let timeout = if holds_parent {
            Duration::ZERO
        } else {
            options.lock_timeout
        };
        let mut disk = match Disk::open(volume, options.clone().lock_timeout(timeout).access()) {
            Err(Error::Busy { path, .. }) => Err(Error::Busy {
                path,
                by_this_thread: holds_parent,
            }),
            opened => opened,
        }?;
        let headers = disk.headers(tolerant)?;
        let root = (Place::ROOT, headers.was_guarded());
        let mut entrance = Entrance::read(&disk, root, Some(&headers), keys, options)?;
        let (header, findings) = (
            entrance.anchor.header().unwrap_or(&headers.likeliest),
            &mut entrance.findings,
        );
        if tolerant && let Err(error) = disk.check_not_half_installed() {
            findings.problems.push(error.into_cause());
        }
        let headless =
            disk.open_data_files(volume, header, tolerant.then_some(&mut findings.problems))?;
        let fault = |id| format!("the header of data file {id} is damaged");
        findings.mended.extend(headless.iter().map(fault));
        let header = header.clone();
        let mut level = entrance.enter(&Arc::new(disk), options)?;
        level.headless = headless;
        level.choose_roster(keys, tolerant)?;
        Ok((level, header))
    }
}
