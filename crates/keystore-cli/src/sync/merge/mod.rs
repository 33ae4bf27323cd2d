//! Joins two copies of a wallet, entry by entry.

mod decision;
mod job;
mod summary;
mod version;

use std::collections::{BTreeMap, BTreeSet, HashSet};

use anyhow::Result;
use keystore_core::{Entry, Kind, Transaction, Wallet};

use crate::files::conflict_name;
use crate::secrets::otp;
use decision::{Decision, State, decide};
pub(crate) use job::Job;
pub(crate) use summary::Summary;
use version::Version;

/// What a merge does to one name, or has to say about it.
#[derive(PartialEq)]
pub(crate) enum Step {
    Add,
    Update,
    Delete,
    /// Their value is stored under this other name.
    KeepBoth(Vec<u8>),
    KeepChanged,
    TakeChanged,
    /// Both are child wallets, which take a merge of their own.
    LockedChild,
    /// Only theirs is a child wallet.
    MissingChild,
    /// Theirs is damaged.
    SkipDamaged,
}

#[derive(Default)]
pub(crate) struct Plan {
    pub(crate) steps: BTreeMap<Vec<u8>, Step>,
    pub(crate) damaged_here: Vec<Vec<u8>>,
    pub(crate) damaged_in_base: Vec<Vec<u8>>,
}

pub(crate) struct Copies<'a> {
    pub(crate) ours: &'a Wallet,
    pub(crate) theirs: &'a Wallet,
    pub(crate) base: Option<&'a Wallet>,
}

fn is_kind(wallet: &Wallet, name: &[u8], kind: Kind) -> bool {
    wallet.entry(name).is_ok_and(|entry| entry.kind() == kind)
}

impl Copies<'_> {
    pub(crate) fn plan(&self) -> Result<Plan> {
        let entries = [self.ours.list(), self.theirs.list()];
        let names: BTreeSet<_> = entries.iter().flatten().map(Entry::name).collect();
        let mut plan = Plan::default();
        let mut spare_names = HashSet::new();
        for name in &names {
            let (ours, theirs) = (
                Version::read(self.ours, name)?,
                Version::read(self.theirs, name)?,
            );
            let base = self
                .base
                .map_or(Ok(State::Absent), |base| Version::read(base, name))?;
            let is_damaged = |state: &State<_>, wallet| {
                *state == State::Unreadable && !is_kind(wallet, name, Kind::Wallet)
            };
            if is_damaged(&ours, self.ours) {
                plan.damaged_here.push(name.to_vec());
            }
            if self.base.is_some_and(|wallet| is_damaged(&base, wallet)) {
                plan.damaged_in_base.push(name.to_vec());
            }
            let step = match decide(&ours, &theirs, &base) {
                Decision::Keep if ours == theirs && self.only_they_changed_attributes(name) => {
                    Step::Update
                }
                Decision::Keep => continue,
                Decision::Take if ours == State::Absent => Step::Add,
                Decision::Take => Step::Update,
                Decision::Delete => Step::Delete,
                Decision::KeepChanged => Step::KeepChanged,
                Decision::TakeChanged => Step::TakeChanged,
                Decision::Unmerged if is_damaged(&theirs, self.theirs) => Step::SkipDamaged,
                Decision::Unmerged if is_kind(self.ours, name, Kind::Wallet) => Step::LockedChild,
                Decision::Unmerged => Step::MissingChild,
                Decision::KeepBoth => match self.their_counter_is_ahead(name) {
                    Some(true) => Step::Update,
                    Some(false) => continue,
                    None => match self.spare_name(name, &theirs, &mut spare_names) {
                        Some(spare) => Step::KeepBoth(spare),
                        None => continue,
                    },
                },
            };
            plan.steps.insert(name.to_vec(), step);
        }
        self.keep_parents(&names, &mut plan.steps);
        Ok(plan)
    }

    fn only_they_changed_attributes(&self, name: &[u8]) -> bool {
        let of = |wallet: &Wallet| {
            let attributes = wallet.entry(name).ok()?.attributes()?;
            Some((attributes.mode(), attributes.modified()))
        };
        let (ours, theirs) = (of(self.ours), of(self.theirs));
        theirs.is_some() && ours != theirs && self.base.and_then(of) == ours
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

    /// A free name for their value, or `None` if an earlier merge has stored it.
    fn spare_name(
        &self,
        name: &[u8],
        theirs: &State<Version>,
        given: &mut HashSet<Vec<u8>>,
    ) -> Option<Vec<u8>> {
        let holds_it =
            |wallet, spare: &[u8]| Version::read(wallet, spare).is_ok_and(|state| state == *theirs);
        let spare = conflict_name::name_beside(name, |spare| {
            // A name that another copy knows gets a step of its own, perhaps a deletion.
            if self.theirs.contains(spare) || self.base.is_some_and(|base| base.contains(spare)) {
                holds_it(self.ours, spare) && holds_it(self.theirs, spare)
            } else if self.ours.contains(spare) {
                holds_it(self.ours, spare)
            } else {
                given.insert(spare.to_vec())
            }
        });
        (!self.ours.contains(&spare)).then_some(spare)
    }

    /// A directory that one copy deleted stays if the result has something in it.
    fn keep_parents(&self, names: &BTreeSet<&[u8]>, steps: &mut BTreeMap<Vec<u8>, Step>) {
        for name in names {
            let remains = match steps.get(*name) {
                Some(Step::Delete) => false,
                Some(Step::Add | Step::TakeChanged) => true,
                _ => self.ours.contains(name),
            };
            let slashes = name
                .iter()
                .enumerate()
                .filter(|(_, byte)| remains && **byte == b'/');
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

impl Plan {
    pub(crate) fn apply(&self, ours: &mut Transaction<'_>, theirs: &Wallet) -> Result<()> {
        for (name, step) in &self.steps {
            let target = match step {
                Step::Add | Step::Update | Step::TakeChanged => name,
                Step::KeepBoth(spare) => spare,
                Step::Delete => {
                    ours.remove(name)?;
                    continue;
                }
                Step::KeepChanged | Step::LockedChild | Step::MissingChild | Step::SkipDamaged => {
                    continue;
                }
            };
            ours.put(target, theirs.entry(name)?.metadata(), theirs.reader(name)?)?;
        }
        Ok(())
    }
}
