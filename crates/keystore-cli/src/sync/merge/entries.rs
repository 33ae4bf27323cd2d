//! Decides on each name, reading only the values that may differ.

use std::collections::{BTreeMap, HashSet};

use anyhow::Result;
use keystore_core::{Entry, Kind, Wallet};

use super::conflicts::family_of;
use super::decision::{Decision, State, decide};
use super::version::Version;
use super::{Copies, Doubt, Plan, Step, agreed, is_kind};
use crate::secrets::otp;

/// Of each value that both copies seem to share. It shows damage to a password or a key in one of
/// them, and a value that the Ada tool has written over.
const COMPARED_BLOCKS: u64 = 4;

fn without(names: Vec<&[u8]>, dropped: Vec<bool>) -> Vec<&[u8]> {
    let kept = names.into_iter().zip(dropped).filter(|(_, it)| !it);
    kept.map(|(name, _)| name).collect()
}

fn time(wallet: &Wallet, name: &[u8]) -> Option<u64> {
    let entry = wallet.entry(name).ok()?;
    (entry.kind() != Kind::Directory).then(|| entry.updated())
}

impl<'a> Copies<'a> {
    /// Their child wallets are left to the caller.
    pub(super) fn plan(&self) -> Result<Plan> {
        let mut plan = Plan::default();
        let (new, names): (Vec<_>, Vec<_>) = (self.names_in_question().into_iter())
            .partition(|name| !self.ours.contains(name) && !self.is_in_a_base(name));
        (plan.steps).extend(new.into_iter().map(|name| (name.to_vec(), Step::Add)));
        let read = |wallet| Version::read_many(wallet, &names);
        let (ours, theirs) = (read(self.ours)?, read(self.theirs)?);
        let bases: Vec<_> = self.past.bases.iter().map(read).collect::<Result<_>>()?;
        let (mut rivals, quarrels) = (Vec::new(), self.quarrels());
        for (at, &name) in names.iter().enumerate() {
            let (ours, theirs) = (ours[at], theirs[at]);
            let is_child = |wallet| is_kind(wallet, name, Kind::Wallet);
            let states = (self.past.bases.iter().zip(&bases))
                .map(|(base, states)| self.earlier(base, name, states[at]));
            let base = match agreed(states.clone()) {
                None if !quarrels.contains(family_of(name)) => self.newest(name)?,
                base => base,
            };
            plan.lacks_a_base |= base.is_none() && ours != theirs;
            let mut base = base.unwrap_or(State::Absent);
            let is_put_back = |state, wallet| state == base && self.has_other_time(wallet, name);
            if ours != theirs && (is_put_back(ours, self.ours) || is_put_back(theirs, self.theirs))
            {
                base = State::Unreadable;
            }
            if ours == State::Unreadable && !is_child(self.ours) {
                plan.damaged_here.push(name.to_vec());
            }
            if !is_child(self.ours) && states.into_iter().any(|it| it == State::Unreadable) {
                plan.damaged_in_base.push(name.to_vec());
            }
            let step = match decide(&ours, &theirs, &base) {
                Decision::Keep if ours == theirs && self.only_they_touched(name) => Step::Update,
                Decision::Keep => continue,
                Decision::Take if ours == State::Absent => Step::Add,
                Decision::Take => Step::Update,
                Decision::Delete => Step::Delete,
                Decision::KeepChanged => Step::KeepChanged,
                Decision::TakeChanged => Step::TakeChanged,
                Decision::Unmerged => Step::SkipDamaged,
                Decision::KeepBoth => match self.their_counter_is_ahead(name) {
                    Some(true) => Step::Update,
                    Some(false) => continue,
                    None => {
                        rivals.push((name, theirs));
                        continue;
                    }
                },
            };
            plan.steps.insert(name.to_vec(), step);
        }
        self.place_rivals(&rivals, &mut plan.steps)?;
        if self.doubt > Doubt::None {
            self.mind_doubles(&mut plan)?;
        }
        self.keep_parents(&mut plan.steps);
        plan.history = self.plan_history(&plan.steps)?;
        let slots = self.theirs.slots();
        plan.slots_differ = slots != self.ours.slots()
            && agreed(self.past.bases.iter().map(Wallet::slots)) != Some(slots);
        Ok(plan)
    }

    /// Of bases that disagree. The copies cannot tell, since renaming or restoring a value brings
    /// it back with its time.
    fn newest(&self, name: &[u8]) -> Result<Option<State<Version>>> {
        let dated = |wallet: &Wallet| {
            Ok((
                self.earlier(wallet, name, Version::read(wallet, name)?),
                time(wallet, name),
            ))
        };
        let past = self.past.map(dated)?;
        let is_clear = (past.forebears.iter()).all(|(it, _)| *it != State::Unreadable);
        Ok(past.newest().filter(|_| is_clear).map(|(state, _)| *state))
    }

    /// A child that this copy no longer has says nothing of a value in its place.
    fn earlier(&self, wallet: &Wallet, name: &[u8], state: State<Version>) -> State<Version> {
        let is_void =
            is_kind(wallet, name, Kind::Wallet) && !is_kind(self.ours, name, Kind::Wallet);
        if is_void { State::Absent } else { state }
    }

    /// The families that have a conflict name. A merge may only have moved a value within one.
    fn quarrels(&self) -> HashSet<&'a [u8]> {
        let copies = (self.past.bases.len() > 1).then_some([self.ours, self.theirs]);
        let names = (copies.into_iter().flatten().flat_map(Wallet::entries)).map(|it| it.name());
        let second = names.filter(|name| family_of(name) != *name);
        second.map(family_of).collect()
    }

    fn has_other_time(&self, wallet: &Wallet, name: &[u8]) -> bool {
        self.doubt >= Doubt::Base
            && (self.past.bases.iter()).all(|base| time(base, name) != time(wallet, name))
    }

    pub(super) fn is_in_a_base(&self, name: &[u8]) -> bool {
        self.past.bases.iter().any(|base| base.contains(name))
    }

    /// By name: those that the other copy may have changed.
    fn names_in_question(&self) -> Vec<&'a [u8]> {
        let values = self.theirs.entries().filter(|it| it.kind() != Kind::Wallet);
        let mut names: Vec<_> = values.map(|it| it.name()).collect();
        let shared = self
            .theirs
            .shares_values(self.ours, &names, COMPARED_BLOCKS);
        names = without(names, shared);
        let is_gone =
            |it: &Entry<'_>| !self.theirs.contains(it.name()) && self.is_in_a_base(it.name());
        names.extend(self.ours.entries().filter(is_gone).map(|it| it.name()));
        names.sort_unstable();
        names
    }

    /// For equal values. One that was stored again needs its new time, to outlast a removal elsewhere.
    fn only_they_touched(&self, name: &[u8]) -> bool {
        (self.has_other_time(self.theirs, name) && !self.has_other_time(self.ours, name))
            || self.only_they_changed_attributes(name)
    }

    fn only_they_changed_attributes(&self, name: &[u8]) -> bool {
        let of = |wallet: &Wallet| {
            let attributes = wallet.entry(name).ok()?.attributes()?;
            Some((attributes.mode(), attributes.modified()))
        };
        let (ours, theirs) = (of(self.ours), of(self.theirs));
        theirs.is_some()
            && ours != theirs
            && agreed(self.past.bases.iter().map(of)).flatten() == ours
    }

    /// For one HOTP account that was used in both copies. The higher counter repeats no code.
    fn their_counter_is_ahead(&self, name: &[u8]) -> Option<bool> {
        name.strip_prefix(otp::ENTRY_PREFIX.as_bytes())?;
        let (ours, theirs) = (
            otp::load(self.ours, name).ok()?,
            otp::load(self.theirs, name).ok()?,
        );
        let order = theirs.compare_counters(&ours)?;
        order.is_ne().then_some(order.is_gt())
    }

    /// Whether the result has this name.
    pub(super) fn remains(&self, name: &[u8], steps: &BTreeMap<Vec<u8>, Step>) -> bool {
        match steps.get(name) {
            Some(Step::Delete) => false,
            Some(Step::Add | Step::TakeChanged) => true,
            _ => self.ours.contains(name),
        }
    }

    /// A directory that one copy deleted stays if the result has something in it.
    fn keep_parents(&self, steps: &mut BTreeMap<Vec<u8>, Step>) {
        let is_directory = |entry: &Entry<'_>| entry.kind() == Kind::Directory;
        let directories = self
            .ours
            .entries()
            .chain(self.theirs.entries())
            .filter(is_directory);
        if directories
            .into_iter()
            .all(|it| self.remains(it.name(), steps))
        {
            return;
        }
        for name in self
            .ours
            .entries()
            .chain(self.theirs.entries())
            .map(|it| it.name())
        {
            let remains = self.remains(name, steps);
            let slashes = (name.iter().enumerate()).filter(|(_, byte)| remains && **byte == b'/');
            for parent in slashes.map(|(end, _)| &name[..end]) {
                if steps.get(parent) == Some(&Step::Delete)
                    && is_kind(self.ours, parent, Kind::Directory)
                {
                    steps.remove(parent);
                } else if !self.ours.contains(parent)
                    && is_kind(self.theirs, parent, Kind::Directory)
                {
                    steps.entry(parent.to_vec()).or_insert(Step::Add);
                }
            }
        }
    }
}
