//! An unlocked wallet, between the moments in which it is read or written.

use std::path::{Path, PathBuf};

use anyhow::Result;
use keystore_core::{Error, LockedWallet, OpenOptions, Repair, SlotInfo, Wallet, WalletKeys};
use keystore_gpg::KeyId;
use keystore_password::Password;
use zeroize::Zeroizing;

use super::{Opened, Opener, SlotRow, WalletArgs, notices, waiting};
use crate::config::context::Context;
use crate::terminal::escape::{escape, escape_path};

/// A wallet's keys. A session holds no file lock, so a person may type or edit while it lives.
#[derive(Clone)]
pub(crate) struct Session {
    pub(super) place: Place,
    pub(super) keys: WalletKeys,
    /// The spelling that opened the slot. There is none after gpg, age or the agent.
    pub(super) password: Option<Zeroizing<Vec<u8>>>,
    /// The subkey that gpg says it decrypted the slot's record with.
    pub(super) gpg_key: Option<KeyId>,
}

/// A wallet, or a child in one, that is yet to be unlocked.
#[derive(Clone)]
pub(super) struct Place {
    pub path: PathBuf,
    /// The names that lead to it, outermost first.
    pub children: Vec<Vec<u8>>,
    pub locked: LockedWallet,
    /// Not for the commands whose whole job that is.
    pub mentions_condition: bool,
}

impl Session {
    /// Unlocks the wallet, or the child that `--child` names, asking if need be.
    pub(crate) fn open(context: &Context, args: &WalletArgs, path: &Path) -> Result<Self> {
        Opener::new(context, args)?.open(path)
    }

    /// The wallet, under a lock that other readers share, until the result is dropped.
    pub(crate) fn read(&self) -> Result<Wallet> {
        let wallet = waiting::to_read(self.path(), |timeout, is_mounted| {
            let reading = |it: OpenOptions| {
                it.read_only(true)
                    .lock_timeout(timeout)
                    .beside_writer(is_mounted)
            };
            self.place.locked.with_options(reading).open(&self.keys)
        });
        wallet.inspect(|wallet| self.mention(wallet, false))
    }

    /// The same for a reader that stays, which would keep a mount from ever saving.
    #[cfg(all(feature = "mount", target_os = "linux"))]
    pub(crate) fn read_for_long(&self) -> Result<Wallet> {
        self.lock(true)
    }

    /// The wallet, under a lock of its own, until the result is dropped.
    pub(crate) fn write(&self) -> Result<Wallet> {
        Opened::note_writing(self.path());
        self.lock(false)
    }

    fn lock(&self, read_only: bool) -> Result<Wallet> {
        let wallet = waiting::for_lock(self.path(), |timeout| {
            let options = |it: OpenOptions| {
                it.read_only(read_only)
                    .lock_timeout(timeout)
                    .beside_writer(false)
            };
            self.place.locked.with_options(options).open(&self.keys)
        });
        wallet.inspect(|wallet| self.mention(wallet, !read_only))
    }

    fn mention(&self, wallet: &Wallet, writes: bool) {
        if self.place.mentions_condition {
            notices::mention(wallet, &self.title(), writes);
        }
        notices::mention_lockouts(wallet, &self.title());
    }

    /// Returns the names of the values that it restored. `accept` overrules the setting `strict`.
    pub(crate) fn repair<'a>(
        &self,
        repair: impl Fn() -> Repair<'a>,
        accept: bool,
    ) -> Result<Vec<Vec<u8>>> {
        let locked = self
            .place
            .locked
            .with_options(|it| if accept { it.strict(false) } else { it });
        waiting::for_lock(self.path(), |timeout| {
            locked
                .with_options(|it| it.lock_timeout(timeout))
                .repair(&self.keys, repair())
        })
    }

    /// A session that tolerates damage can only read.
    pub(crate) fn intolerant(&self) -> Self {
        let mut session = self.clone();
        session.place.locked = (self.place.locked).with_options(|it| it.tolerate_damage(false));
        session
    }

    /// The wallet file, as the user named it.
    pub(crate) fn path(&self) -> &Path {
        &self.place.path
    }

    pub(crate) fn is_child(&self) -> bool {
        !self.place.children.is_empty()
    }

    /// `'w.akt'`, or `child 'work' of 'w.akt'`.
    pub(crate) fn title(&self) -> String {
        self.place.title()
    }

    pub(crate) fn keys(&self) -> &WalletKeys {
        &self.keys
    }

    pub(crate) fn password(&self) -> Option<&[u8]> {
        self.password.as_deref().map(Vec::as_slice)
    }

    pub(crate) fn gpg_key(&self) -> Option<KeyId> {
        self.gpg_key
    }

    pub(crate) fn slots(&self) -> Result<Vec<SlotInfo>> {
        Ok(self.read()?.slots())
    }

    /// The slots for `info`, with recipients named.
    pub(crate) fn slot_rows(&self, opener: &Opener<'_>) -> Result<Vec<SlotRow>> {
        Ok(self
            .slots()?
            .iter()
            .map(|slot| opener.slot_row(slot))
            .collect())
    }

    /// The same wallet through another of its passwords, if this is one.
    pub(crate) fn try_password(&self, password: &Password) -> Result<Option<Self>> {
        // This one knows the outer keys, even if only gpg revealed them.
        let locked = self.read()?.locked();
        let place = Place {
            locked,
            ..self.place.clone()
        };
        place.try_password(password)
    }

    pub(crate) fn is_opened_by(&self, password: &Password) -> bool {
        matches!(self.place.try_password(password), Ok(Some(_)))
    }

    pub(super) fn child_place(&self, name: &[u8]) -> Result<Place> {
        self.child_place_in(&self.read()?, name)
    }

    /// `wallet` is this session's.
    pub(super) fn child_place_in(&self, wallet: &Wallet, name: &[u8]) -> Result<Place> {
        let mut children = self.place.children.clone();
        children.push(name.to_vec());
        let locked = wallet.child(name)?;
        Ok(Place {
            children,
            locked,
            ..self.place.clone()
        })
    }
}

impl Place {
    pub(super) fn title(&self) -> String {
        let wallet = format!("'{}'", escape_path(&self.path));
        let nest = |parent, name| format!("child '{}' of {parent}", escape(name));
        self.children.iter().fold(wallet, nest)
    }

    pub(super) fn with_keys(&self, keys: WalletKeys, password: Option<&[u8]>) -> Session {
        log::info!("unlocked {} through slot {}", self.title(), keys.slot());
        let password = password.map(|spelling| Zeroizing::new(spelling.to_vec()));
        Session {
            place: self.clone(),
            keys,
            password,
            gpg_key: None,
        }
    }

    /// `None` if no spelling of the password opens a slot.
    pub(super) fn try_password(&self, password: &Password) -> Result<Option<Session>> {
        let mut too_costly = None;
        for spelling in password.spellings() {
            match self.locked.derive_keys(spelling) {
                Ok(keys) => return Ok(Some(self.with_keys(keys, Some(spelling)))),
                Err(Error::WrongPassword) => {}
                Err(error @ Error::TooMuchWork { factor, .. }) => {
                    too_costly = Some((error, factor))
                }
                Err(error) => return Err(error.into()),
            }
        }
        match too_costly {
            Some((error, factor)) => {
                anyhow::bail!("{error}; if you trust the file, use --kdf-limit {factor}")
            }
            None => Ok(None),
        }
    }
}
