//! Unlocking the other states of a wallet that a sync brings in. The agent is never told of them.

use std::path::Path;

use anyhow::{Context as _, Result};
use keystore_core::{Error, LockedWallet, OpenOptions, WalletKey, WalletKeys};
use keystore_password::Password;

use super::session::Place;
use super::{Opener, Session, agent_cache, child_names};
use crate::config::context::Context;
use crate::system::process::Launcher;
use crate::terminal::question;

/// How far to go to unlock something.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Effort {
    None,
    /// With the keys and passwords that are at hand.
    Silent,
    Asking,
}

fn place_of(path: &Path, locked: &LockedWallet) -> Place {
    Place {
        path: path.to_owned(),
        children: Vec::new(),
        mentions_condition: false,
        locked: locked.clone(),
    }
}

impl Place {
    fn with_keys_like(&self, keys: &WalletKeys) -> Option<Session> {
        Some(self.with_keys(self.locked.keys_like(keys)?, None))
    }

    fn try_passwords(&self, passwords: &[Password]) -> Result<Option<Session>> {
        let mut opened = passwords.iter().map(|it| self.try_password(it).transpose());
        opened.find_map(|it| it).transpose()
    }
}

impl Session {
    /// A replica of the wallet at `path`, if it has the same inner keys.
    pub(crate) fn over(path: &Path, locked: &LockedWallet, keys: &WalletKeys) -> Option<Self> {
        place_of(path, locked).with_keys_like(keys)
    }

    /// The same under another name, for messages.
    pub(crate) fn called(mut self, name: &Path) -> Self {
        name.clone_into(&mut self.place.path);
        self
    }

    pub(crate) fn child_with(&self, name: &[u8], password: &Password) -> Result<Option<Self>> {
        self.child_place(name)?.try_password(password)
    }

    /// For reading the files as they are stored.
    pub(crate) fn locked(&self) -> LockedWallet {
        self.place
            .locked
            .with_options(|it| it.read_only(true).lock_timeout(super::waiting::PATIENCE))
    }

    /// Of the slot that the keys are bound to.
    pub(crate) fn slot_id(&self) -> Result<Option<[u8; 16]>> {
        let own = self
            .slots()?
            .into_iter()
            .find(|it| it.number() == self.keys.slot());
        Ok(own.map(|slot| slot.id()))
    }
}

impl Opener<'_> {
    pub(crate) fn replica_options(&self) -> Result<OpenOptions> {
        Ok(self.common_options()?.strict(self.is_strict()))
    }

    pub(crate) fn data_dir(&self) -> Option<&Path> {
        self.args.data_path.as_deref()
    }

    pub(crate) fn launcher(&self) -> Launcher {
        self.args.launcher()
    }

    pub(crate) fn context(&self) -> &Context {
        self.context
    }

    /// `name` is what a question calls it. `others` are further passwords, and another wallet key.
    pub(crate) fn unlock_replica(
        &self,
        name: &Path,
        locked: &LockedWallet,
        others: (&[Password], Option<&WalletKey>),
        effort: Effort,
    ) -> Result<Option<Session>> {
        let outers = others.1.cloned().into_iter().chain([WalletKey::default()]);
        let mut rekeyed = outers.map(|key| locked.with_options(|it| it.wallet_key(key)));
        let fitting = match locked.slots() {
            Err(Error::WalletKeyNeeded) => rekeyed.find(|it| it.slots().is_ok()),
            _ => None,
        };
        let place = place_of(name, fitting.as_ref().unwrap_or(locked));
        let is_first = self.known.borrow().is_empty();
        if is_first && self.source.is_some() {
            return self.unlock_as_told(&place).map(Some);
        }
        if place.locked.slots().is_ok()
            && let Some(session) = place.try_passwords(others.0)?
        {
            return Ok(Some(session));
        }
        if effort < Effort::Asking {
            return Ok(None);
        }
        if place.locked.slots().is_ok()
            && let Some(session) = self.try_known(&place)?
        {
            return Ok(Some(session));
        }
        if self.may_ask() || question::has_person() {
            return self.unlock_unaided(&place).map(Some);
        }
        Ok(self.as_recipient(&place).find_map(Result::ok))
    }

    /// A child in a replica. `known` are the keys of the children that were unlocked so far.
    pub(crate) fn unlock_replica_child(
        &self,
        (parent, name): (&Session, &[u8]),
        known: &[WalletKeys],
        passwords: &[Password],
    ) -> Result<Option<Session>> {
        self.unlock_at_hand(&parent.child_place(name)?, known, passwords)
    }

    /// The same for all children, from one reading of the parent. It passes over any that fails.
    pub(crate) fn unlock_children(
        &self,
        parent: &Session,
        known: &[WalletKeys],
        passwords: &[Password],
    ) -> Result<Vec<Session>> {
        let wallet = parent.read()?;
        let names = child_names(&wallet);
        let places = Vec::from_iter(
            names
                .iter()
                .flat_map(|it| parent.child_place_in(&wallet, it)),
        );
        drop(wallet);
        let unlock = |place| self.unlock_at_hand(place, known, passwords).ok()?;
        Ok(places.iter().filter_map(unlock).collect())
    }

    fn unlock_at_hand(
        &self,
        place: &Place,
        known: &[WalletKeys],
        passwords: &[Password],
    ) -> Result<Option<Session>> {
        let cached = (!self.args.no_agent).then(|| agent_cache::peek(place));
        let mut keys = known.iter().chain(cached.iter().flatten());
        if let Some(session) = keys.find_map(|keys| place.with_keys_like(keys)) {
            return Ok(Some(session));
        }
        place.try_passwords(passwords)
    }

    /// For a replica that has become the wallet at `path`.
    pub(crate) fn offer_to_agent(&self, path: &Path, keys: &WalletKeys) -> Result<()> {
        match self.cache.keeps() {
            true => self.cache.offer(&self.reopen(path, keys)?),
            false => Ok(()),
        }
    }

    /// The wallet at `path`, whose slots may have changed since they gave `keys`.
    pub(crate) fn reopen(&self, path: &Path, keys: &WalletKeys) -> Result<Session> {
        let place = self.find(path)?;
        // It wipes the agent's keys if they are of no more use.
        self.cache.recall(&place);
        let session = place.with_keys_like(keys);
        session.with_context(|| format!("the keys of {} have changed meanwhile", place.title()))
    }
}
