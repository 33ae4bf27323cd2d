//! The keys that a remote's snapshots are under, and the ways to get one that is missing.

use std::cell::RefCell;
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result};
use keystore_core::replica::Replica;
use keystore_core::{LockedWallet, SlotInfo, WalletKey, WalletKeys};
use keystore_password::Password;

use super::format::{KeyId, SnapshotId};
use super::halt::Halt;
use super::memory::Memory;
use super::transfer::{Folder, Key, Sealed, Snapshot};
use crate::access::slots::Recipients;
use crate::access::slots::seen::SlotId;
use crate::access::unlock::{Effort, Opener, Protection, Session, is_password_slot};
use crate::terminal::escape::escape;
use crate::terminal::question;

/// What opens the wallet as another machine has changed it.
#[derive(Default)]
pub(crate) struct OtherCredentials {
    pub passwords: Vec<Password>,
    pub wallet_key: Option<WalletKey>,
}

pub(crate) struct Keychain<'a> {
    pub(super) opener: &'a Opener<'a>,
    /// Replicas are made beside it.
    pub(super) path: PathBuf,
    /// The most that may be done to unlock.
    pub(super) effort: Effort,
    pub(super) has_person: bool,
    other_wallet_key: Option<WalletKey>,
    /// Those from `--other-passfile` and the like come first.
    passwords: RefCell<Vec<Password>>,
    others: usize,
    known: RefCell<Vec<Key>>,
    children: RefCell<Vec<WalletKeys>>,
    /// The passwords that were not typed, and what was answered, so that each is asked for once.
    skipped: RefCell<Vec<String>>,
    answers: RefCell<Vec<(Question, bool)>>,
}

/// Two slots may be described alike, and an answer counts for one.
#[derive(Clone, PartialEq)]
pub(super) struct Question {
    pub text: String,
    pub about: (KeyId, SlotId),
}

/// What makes a password slot again.
pub(super) struct Found {
    pub protection: Protection,
    /// Whether the user named the password as another machine's.
    pub was_given: bool,
}

/// The wallet through this slot, if the password opens that.
fn through(owner: &Session, slot: &SlotInfo, password: &Password) -> Result<Option<Session>> {
    let session = owner.try_password(password)?;
    Ok(session.filter(|it| it.keys().slot() == slot.number()))
}

fn protection(opened: Option<Session>, slot: &SlotInfo) -> Option<Protection> {
    Some(Protection::password(
        opened?.password()?,
        slot.kdf().unwrap_or_default(),
    ))
}

impl<'a> Keychain<'a> {
    pub(crate) fn new(
        opener: &'a Opener<'a>,
        path: &Path,
        other: OtherCredentials,
        effort: Effort,
    ) -> Self {
        Self {
            opener,
            path: path.to_owned(),
            effort,
            has_person: question::has_person(),
            other_wallet_key: other.wallet_key,
            others: other.passwords.len(),
            passwords: other.passwords.into(),
            children: RefCell::default(),
            skipped: RefCell::default(),
            answers: RefCell::default(),
            known: RefCell::default(),
        }
    }

    /// Takes in the wallet's present keys, its former ones, and the password that gave them.
    pub(super) fn know(&self, session: &Session, memory: &Memory) {
        self.known.borrow_mut().extend(memory.keys(session.keys()));
        self.note_password(session);
    }

    fn note_password(&self, session: &Session) {
        let (mut known, password) = (self.passwords.borrow_mut(), session.password());
        let is_new = |it: &&[u8]| {
            known
                .iter()
                .all(|known| known.spellings().all(|own| own != *it))
        };
        let new = password
            .filter(is_new)
            .and_then(|it| Password::new(it).ok());
        known.extend(new);
    }

    fn passwords(&self) -> Result<Vec<Password>> {
        let for_children = self.opener.offered_to_children()?;
        Ok([&self.passwords.borrow()[..], for_children].concat())
    }

    pub(super) fn has(&self, id: KeyId) -> bool {
        self.find(id).is_some()
    }

    fn find(&self, id: KeyId) -> Option<Key> {
        self.known.borrow().iter().find(|key| key.id == id).cloned()
    }

    /// Authenticates a snapshot. `None` if its key is not to be had with this effort.
    pub(super) fn open(&self, sealed: &Sealed, effort: Effort) -> Result<Option<Snapshot>> {
        let key = match self.find(sealed.id.key) {
            Some(key) => key,
            None if sealed.front.is_data_only() || effort == Effort::None => return Ok(None),
            None => match self.unlock_front(sealed, effort)? {
                Some(key) => key,
                None => return Ok(None),
            },
        };
        sealed.open(&key).map(Some)
    }

    /// Shows that a credential opens the snapshot, whatever keys are known.
    pub(super) fn unlock_front(&self, sealed: &Sealed, effort: Effort) -> Result<Option<Key>> {
        let options = self.opener.replica_options()?;
        let locked = options.open_excerpt(sealed.front.unlocking.iter().copied());
        let locked = locked.map_err(|_| Halt::Damaged(Folder::Snapshots.path(sealed.id)))?;
        let Some(session) = self.unlock(&locked, sealed.id, effort)? else {
            return Ok(None);
        };
        Ok(Some(Key::of(session.keys())))
    }

    fn unlock(
        &self,
        locked: &LockedWallet,
        id: SnapshotId,
        effort: Effort,
    ) -> Result<Option<Session>> {
        let name = format!("snapshot {}", id.short());
        let (passwords, effort) = (self.passwords.borrow().clone(), effort.min(self.effort));
        let others = (&passwords[..], self.other_wallet_key.as_ref());
        let session = self
            .opener
            .unlock_replica(name.as_ref(), locked, others, effort);
        let session = match self.known.borrow().is_empty() {
            true => session?,
            false => {
                session.with_context(|| format!("the remote's {name} has other keys or slots"))?
            }
        };
        if let Some(session) = &session {
            self.known.borrow_mut().push(Key::of(session.keys()));
            self.note_password(session);
        }
        Ok(session)
    }

    /// The wallet in a replica of `snapshot`.
    pub(super) fn session(&self, replica: &Replica, snapshot: &Snapshot) -> Result<Session> {
        let locked = replica.open(&self.opener.replica_options()?)?;
        let known = self.known.borrow().clone();
        let mut fitting = known.iter().filter(|key| key.id == snapshot.key.id);
        // Several may differ in their outer keys.
        match fitting.find_map(|key| Session::over(&self.path, &locked, &key.wallet)) {
            Some(session) => Ok(session),
            None => {
                let session = self.unlock(&locked, snapshot.id, Effort::Asking)?;
                Ok(session
                    .context(Halt::NeedsCredential(snapshot.id))?
                    .called(&self.path))
            }
        }
    }

    pub(super) fn child(
        &self,
        parent: &Session,
        name: &[u8],
        effort: Effort,
    ) -> Result<Option<Session>> {
        if effort == Effort::None {
            return Ok(None);
        }
        let what = format!("child '{}' of {}", escape(name), parent.title());
        let (keys, passwords) = (self.children.borrow().clone(), self.passwords()?);
        let child = match self
            .opener
            .unlock_replica_child((parent, name), &keys, &passwords)?
        {
            None if effort == Effort::Asking => {
                self.ask(&what, |typed| parent.child_with(name, typed))?
            }
            child => child,
        };
        if let Some(child) = &child {
            self.children.borrow_mut().push(child.keys().clone());
        }
        Ok(child)
    }

    /// Only with keys, and with the passwords that were given for children: trying the others would
    /// slow every sync.
    pub(super) fn child_at_hand(&self, parent: &Session, name: &[u8]) -> Result<Option<Session>> {
        let (keys, passwords) = (self.children.borrow(), self.opener.offered_to_children()?);
        (self.opener).unlock_replica_child((parent, name), &keys, passwords)
    }

    /// All that [`Self::child_at_hand`] opens.
    pub(super) fn children_at_hand(&self, parent: &Session) -> Result<Vec<Session>> {
        let (keys, passwords) = (self.children.borrow(), self.opener.offered_to_children()?);
        self.opener.unlock_children(parent, &keys, passwords)
    }

    fn ask(
        &self,
        what: &str,
        attempt: impl Fn(&Password) -> Result<Option<Session>>,
    ) -> Result<Option<Session>> {
        if !self.has_person || self.skipped.borrow().iter().any(|it| it == what) {
            return Ok(None);
        }
        let session = self.opener.ask_or_skip(what, attempt)?;
        match &session {
            Some(session) => self.note_password(session),
            None => self.skipped.borrow_mut().push(what.to_owned()),
        }
        Ok(session)
    }

    /// No, if there is nobody to ask.
    pub(super) fn confirm(&self, asked: Question) -> Result<bool> {
        if let Some((_, answer)) = self.answers.borrow().iter().find(|(it, _)| *it == asked) {
            return Ok(*answer);
        }
        let is_yes = self.has_person && question::confirm(&asked.text)?;
        self.answers.borrow_mut().push((asked, is_yes));
        Ok(is_yes)
    }

    /// The slot's password, if it is at hand.
    pub(super) fn password_of(&self, owner: &Session, slot: &SlotInfo) -> Result<Option<Found>> {
        if !is_password_slot(slot) {
            return Ok(None);
        }
        for (place, password) in self.passwords()?.iter().enumerate() {
            if let Some(protection) = protection(through(owner, slot, password)?, slot) {
                let was_given = place < self.others;
                return Ok(Some(Found {
                    protection,
                    was_given,
                }));
            }
        }
        Ok(None)
    }

    /// Finds a recipient's key, or asks for a password. `None` if that is not to be had.
    pub(super) fn obtain_protection(
        &self,
        owner: &Session,
        slot: &SlotInfo,
        what: &str,
    ) -> Result<Option<Protection>> {
        if !is_password_slot(slot) {
            return Ok(Recipients::key_of(self.opener, owner, slot).map(Protection::Recipient));
        }
        Ok(protection(
            self.ask(what, |typed| through(owner, slot, typed))?,
            slot,
        ))
    }

    /// The same wallet through a password, since cached keys cannot make a slot.
    pub(super) fn with_password(&self, session: &Session) -> Result<Option<Session>> {
        let passwords = self.passwords()?;
        passwords
            .iter()
            .find_map(|it| session.try_password(it).transpose())
            .transpose()
    }
}
