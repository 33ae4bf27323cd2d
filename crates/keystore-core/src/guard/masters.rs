//! The copies of a master block, and which of them counts.

use super::Findings;
use crate::crypto::Keys;
use crate::error::{DamageKind, Error, Result};
use crate::format::envelope::{self, BlockType, Stamp};
use crate::format::master::{self, Master, Place};
use crate::format::page::Page;
use crate::format::spare::Home;
use crate::format::state::{self, State};
use crate::format::{BODY, Block, Flaw, blank, put, tag_of};
use crate::limits::SLOTS;
use crate::slots::{WalletKey, WalletKeys};
use crate::storage::{Disk, Spare};

/// A master block and its spares, as they are stored.
#[derive(Clone)]
pub(crate) struct Masters {
    pub place: Place,
    /// Blank if it cannot be read.
    pub(super) own: Box<Block>,
    pub(super) spares: Vec<Spare>,
}

/// One of them, decrypted.
#[derive(Clone)]
pub(crate) struct Version {
    pub master: Master,
    pub(super) plain: Box<Block>,
    /// Where it was found.
    pub(super) at: u32,
}

fn flawed(flaw: Flaw) -> Error {
    Error::corrupted(DamageKind::MasterBlock, format!("its master block {flaw}"))
}

impl Version {
    /// Whether the place of its first page holds one under these keys. If it does not, the wallet
    /// has been rekeyed since, however many spares are left.
    pub fn opens_directory(&self, disk: &Disk, keys: &Keys) -> bool {
        let first = self.master.first_page;
        (disk.read_block(first)).is_ok_and(|block| Page::open(block, keys, first).is_ok())
    }

    /// Whether it is under these inner sets. With recipients in the roster, it may have no slot.
    fn is_under(&self, credential: &WalletKeys) -> bool {
        credential.are_held_by(&self.master) || {
            let keys = Keys::new(self.master.place.wallet_id, &credential.inner);
            State::decode(&self.plain, &keys.guard).is_some()
        }
    }

    /// Whether nothing in it speaks against these keys. If they are from the roster, that has its say too.
    pub fn admits(&self, credential: &WalletKeys) -> bool {
        if credential.slot < SLOTS {
            return credential.fit(&self.master);
        }
        let tells_nothing = state::claimed_generation(&self.plain).is_none()
            && self.master.slots.iter().all(|it| it.locked().is_none());
        self.master.place == Place::ROOT && (tells_nothing || self.is_under(credential))
    }

    /// Whether it claims to have come after `own`, the block in the master's place.
    fn follows(&self, own: &Self) -> bool {
        match state::claimed_generation(&own.plain) {
            Some(generation) => state::claimed_generation(&self.plain) > Some(generation),
            None => state::claims_to_replace(&self.plain, &tag_of(&own.plain)),
        }
    }
}

impl Masters {
    /// Without `was_guarded`, a well-formed block that has no stamp is taken to have no spare.
    pub fn read(disk: &Disk, place: Place, was_guarded: bool) -> Result<Self> {
        let (own, failure) = match disk.read_block(place.block) {
            Ok(own) => (own, None),
            Err(error) => (blank(), Some(error)),
        };
        let mut masters = Self::of(place, own);
        if was_guarded || !masters.is_unstamped() {
            masters.spares =
                disk.find_spares(Home::master(place), Stamp::of(&*masters.own).spare)?;
        }
        match failure {
            Some(error) if masters.spares.is_empty() => Err(error),
            _ => Ok(masters),
        }
    }

    pub fn of(place: Place, own: Box<Block>) -> Self {
        let spares = Vec::new();
        Self { place, own, spares }
    }

    /// The blocks that hold its slots.
    pub fn numbers(&self) -> impl Iterator<Item = u32> {
        (self.spares.iter().map(|(at, _)| *at)).chain([self.place.block])
    }

    fn is_unstamped(&self) -> bool {
        self.own.starts_with(&Home::master(self.place).start()) && Stamp::of(&*self.own).is_blank()
    }

    /// Without `verified`, only each slot's own check is left to notice damage.
    fn open(&self, at: u32, stored: &Block, outer: &WalletKey, verified: bool) -> Result<Version> {
        let (keys, place, mut plain) = (outer.0.block_keys(), self.place, Box::new(*stored));
        if !verified {
            put(&mut *plain, 0, &[&Home::master(place).start()]);
        }
        let kind = BlockType::Master;
        envelope::decrypt(&mut plain, &keys, place.block, kind, place.wallet_id).map_err(flawed)?;
        if !master::has_magic(&plain) {
            return Err(Error::WalletKeyNeeded);
        }
        if verified {
            envelope::check(&plain, &keys.mac.of(&plain[..BODY])).map_err(flawed)?;
        }
        let master = Master::decode(&plain, &keys.cipher, place).map_err(flawed)?;
        Ok(Version { master, plain, at })
    }

    fn open_own(&self, outer: &WalletKey, verified: bool) -> Result<Version> {
        self.open(self.place.block, &self.own, outer, verified)
    }

    /// The spares that differ from the block and verify, the latest first.
    fn open_spares(&self, outer: &WalletKey) -> Vec<Version> {
        let others = self.spares.iter().filter(|(_, spare)| *spare != self.own);
        let mut spares: Vec<_> = others
            .filter_map(|(at, spare)| self.open(*at, spare, outer, true).ok())
            .collect();
        spares.sort_by_key(|spare| std::cmp::Reverse(state::claimed_generation(&spare.plain)));
        spares
    }

    /// The copy to derive keys from. Nothing vouches for the choice before [`Self::choose`].
    pub fn likeliest(&self, outer: &WalletKey, tolerant: bool) -> Result<Version> {
        let spare = self.open_spares(outer).into_iter().next();
        match (self.open_own(outer, true), spare) {
            (Ok(own), Some(spare)) if spare.follows(&own) => Ok(spare),
            (Err(_), Some(spare)) => Ok(spare),
            (Err(_), None) if tolerant => self.open_own(outer, false),
            (own, _) => own,
        }
    }

    /// A spare that may count in the end, if the block is from before both the guard and a rekey.
    pub fn rival(&self, outer: &WalletKey) -> Option<Version> {
        let spares = self.is_unstamped().then(|| self.open_spares(outer));
        spares?.into_iter().next()
    }

    /// What the parent of a locked child can check. Returns the fault, if a spare stands in.
    pub fn check(&self, outer: &WalletKey) -> Result<Option<&'static str>> {
        match (self.open_own(outer, true), self.open_spares(outer).first()) {
            (Ok(own), Some(spare)) if spare.follows(&own) => Ok(Some("out of date")),
            (Ok(_), _) => Ok(None),
            (Err(_), Some(_)) => Ok(Some("damaged")),
            (Err(Error::WalletKeyNeeded), None) => Err(flawed("fails its integrity check")),
            (Err(error), None) => Err(error),
        }
    }

    /// The copy that counts, and its state if that is authentic.
    pub(super) fn choose(
        &self,
        disk: &Disk,
        (credential, keys): (&WalletKeys, &Keys),
        tolerant: bool,
        findings: &mut Findings,
    ) -> Result<(Version, Option<State>)> {
        let state_of = |version: &Version| State::decode(&version.plain, &keys.guard);
        let is_as_we_left_it = |version: &Version| {
            state_of(version)
                .is_some_and(|it| it.slots == state::slots_digest(&keys.guard, &version.plain))
        };
        let own = self.open_own(&credential.outer, true);
        let spare = self
            .open_spares(&credential.outer)
            .into_iter()
            .find(is_as_we_left_it);
        let overrules = |spare: &Version| match &own {
            Ok(own) if !own.is_under(credential) => spare.opens_directory(disk, keys),
            // No older tool keeps the stamp and spoils the state.
            Ok(own) => spare.follows(own) || !self.is_unstamped() && state_of(own).is_none(),
            Err(_) => !self.is_unstamped() || spare.opens_directory(disk, keys),
        };
        let chosen = match (spare.filter(overrules), own) {
            (Some(spare), own) => {
                let fault = if own.is_ok() {
                    "out of date"
                } else {
                    "damaged"
                };
                findings.mended.push(format!("its master block is {fault}"));
                Ok(spare)
            }
            (None, Err(Error::Corrupted { cause, .. })) if tolerant => {
                findings.problems.push(cause);
                self.open_own(&credential.outer, false)
            }
            (None, own) => own,
        };
        let chosen = match chosen {
            Ok(chosen) if chosen.admits(credential) => chosen,
            Ok(_) | Err(Error::WalletKeyNeeded) => return Err(Error::StaleKeys),
            Err(error) => return Err(error),
        };
        let state = state_of(&chosen);
        let was_guarded = state.is_some() || !Stamp::of(&*chosen.plain).is_blank();
        findings.other_writer |= was_guarded && !is_as_we_left_it(&chosen);
        Ok((chosen, state))
    }
}
