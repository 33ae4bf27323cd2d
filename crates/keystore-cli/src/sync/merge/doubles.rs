//! A merge can give one value two names, as after two renamings. A user may then give up one of them,
//! while a merge elsewhere gives up the other.

use std::collections::{BTreeMap, HashMap, HashSet};

use anyhow::Result;
use keystore_core::{Entry, Kind, Wallet};

use super::decision::State;
use super::version::Version;
use super::{Copies, Doubt, Plan, Step};

/// Renamings and merges keep a value's size and time.
type Stamp = (u64, u64);

fn stamp(entry: &Entry<'_>) -> Option<Stamp> {
    (entry.size() > 0 && entry.kind() != Kind::Wallet).then(|| (entry.size(), entry.updated()))
}

fn stamped<'a>(wallet: &'a Wallet, stamps: &HashSet<Stamp>) -> Vec<(Stamp, &'a [u8])> {
    let all = (wallet.entries()).filter_map(|it| Some((stamp(&it)?, it.name())));
    all.filter(|(it, _)| stamps.contains(it)).collect()
}

impl<'a> Copies<'a> {
    /// The names, ours and theirs, of each value that both copies have and that a step may touch.
    fn shared_values(&self, steps: &BTreeMap<Vec<u8>, Step>) -> Result<Vec<[Vec<&'a [u8]>; 2]>> {
        let copies = [self.ours, self.theirs];
        let touched = (steps.keys()).flat_map(|name| copies.map(|it| stamp(&it.entry(name).ok()?)));
        let mut stamps = HashSet::from_iter(touched.flatten());
        for copy in copies {
            stamps = HashSet::from_iter(stamped(copy, &stamps).into_iter().map(|(it, _)| it));
        }
        let mut values = HashMap::<_, [Vec<_>; 2]>::new();
        for (side, copy) in copies.into_iter().enumerate() {
            let (stamps, names): (Vec<_>, Vec<_>) = stamped(copy, &stamps).into_iter().unzip();
            let keys = stamps.into_iter().zip(Version::read_many(copy, &names)?);
            for (key, name) in keys.zip(names).filter(|(it, _)| it.1 != State::Unreadable) {
                values.entry(key).or_default()[side].push(name);
            }
        }
        let is_shared = |names: &[Vec<_>; 2]| names.iter().all(|it| !it.is_empty());
        Ok(values.into_values().filter(is_shared).collect())
    }

    /// Notes whether the plan doubles a value, and keeps it from dropping one that both copies have.
    pub(super) fn mind_doubles(&self, plan: &mut Plan) -> Result<()> {
        let targets = plan.steps.iter().filter_map(|(name, it)| it.target(name));
        let mut given = HashSet::from_iter(targets.map(Vec::from));
        for [ours, theirs] in self.shared_values(&plan.steps)? {
            let step = |name: &[u8]| plan.steps.get(name);
            let kept = ours
                .iter()
                .filter(|it| !step(it).is_some_and(Step::gives_up));
            let taken = (theirs.iter()).filter_map(|name| step(name)?.target(name));
            let count = kept.count() + taken.count();
            plan.doubles_a_value |= count > ours.len().max(theirs.len());
            // Otherwise these are entries that happen to be equal.
            if count > 0 || self.doubt < Doubt::Doubles {
                continue;
            }
            let name = match ours.iter().find(|it| step(it) == Some(&Step::Delete)) {
                Some(&name) => {
                    plan.steps.remove(name);
                    name
                }
                None => {
                    let name = theirs[0];
                    let step = match self.ours.contains(name) {
                        true => Step::KeepBoth(self.spare_name(name, &mut given)),
                        false => Step::Add,
                    };
                    plan.steps.insert(name.to_vec(), step);
                    name
                }
            };
            plan.last_copies.push(name.to_vec());
        }
        Ok(())
    }
}
