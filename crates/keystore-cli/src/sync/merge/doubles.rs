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

/// A value that both copies have.
struct Shared<'a> {
    value: State<Version>,
    /// Ours and theirs.
    names: [Vec<&'a [u8]>; 2],
}

impl Shared<'_> {
    /// Otherwise it takes a merge of bases to give it all of its names.
    fn has_all_names_in_one_of(&self, bases: &[Wallet]) -> Result<bool> {
        let names = self.names.concat();
        for base in bases {
            if (Version::read_many(base, &names)?.iter()).all(|it| *it == self.value) {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

impl<'a> Copies<'a> {
    /// Those that a step may touch.
    fn shared_values(&self, steps: &BTreeMap<Vec<u8>, Step>) -> Result<Vec<Shared<'a>>> {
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
        values.retain(|_, names| names.iter().all(|it| !it.is_empty()));
        let shared = |((_, value), names)| Shared { value, names };
        Ok(values.into_iter().map(shared).collect())
    }

    /// Notes whether the plan doubles a value, and keeps it from dropping one that both copies have.
    pub(super) fn mind_doubles(&self, plan: &mut Plan) -> Result<()> {
        let targets = plan.steps.iter().filter_map(|(name, it)| it.target(name));
        let mut given = HashSet::from_iter(targets.map(Vec::from));
        for shared in self.shared_values(&plan.steps)? {
            let [ours, theirs] = &shared.names;
            let step = |name: &[u8]| plan.steps.get(name);
            let kept = ours
                .iter()
                .filter(|it| !step(it).is_some_and(Step::gives_up));
            let taken = (theirs.iter()).filter_map(|name| step(name)?.target(name));
            let left = HashSet::<&[u8]>::from_iter(kept.copied().chain(taken));
            let lacks_one =
                |names: &Vec<_>| names.iter().filter(|it| left.contains(*it)).count() < left.len();
            plan.doubles_a_value |= left.len() > 1 && shared.names.iter().all(lacks_one);
            if !left.is_empty() {
                continue;
            }
            // Then a user stored it twice, and each entry is one of its own.
            if self.doubt < Doubt::Doubles && shared.has_all_names_in_one_of(&self.past.bases)? {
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
