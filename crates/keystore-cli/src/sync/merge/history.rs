//! Carries the other copy's history, and its purges.
//!
//! Copies number their changes differently, so an old value is known by its content and the
//! [family](super::conflicts) of its name. What a base had and a copy no longer has anywhere, that
//! copy has purged or pruned.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap, HashSet, hash_map};

use anyhow::Result;
use keystore_core::{Action, Entry, HistoryLimits, Transaction, Wallet};

use super::conflicts::family_of;
use super::decision::State;
use super::version::Version;
use super::{Copies, Step, agreed};

type HistoryStep<'a> = keystore_core::Step<'a>;

#[derive(Default)]
pub(super) struct HistoryPlan {
    /// The new setting, if it changes.
    limits: Option<Option<HistoryLimits>>,
    /// Our values, present or old, that the other copy has purged.
    forgotten: Vec<Vec<u8>>,
    /// Entries of which nothing is left then, so that their names go too.
    purged: HashSet<Vec<u8>>,
    /// The hidden names of their old values that come along.
    carried: HashSet<Vec<u8>>,
}

impl HistoryPlan {
    #[cfg(test)]
    pub fn is_empty(&self) -> bool {
        self.limits.is_none() && self.forgotten.is_empty() && self.carried.is_empty()
    }

    /// It comes first, so that the merge's own steps are the latest change, which can be undone.
    pub fn apply(&self, ours: &mut Transaction<'_>, theirs: &Wallet) -> Result<()> {
        self.forgotten
            .iter()
            .try_for_each(|name| ours.forget(name))?;
        if !self.purged.is_empty() {
            ours.purge(|name| self.purged.contains(name))?;
        }
        if let Some(limits) = self.limits {
            ours.keep_history(limits)?;
        }
        if !self.carried.is_empty() {
            let mut steps = theirs.history();
            steps.retain(|it| {
                it.old_value()
                    .is_some_and(|it| self.carried.contains(it.name()))
            });
            ours.carry_history(theirs, &steps)?;
        }
        Ok(())
    }
}

type Versions = HashSet<State<Version>>;

/// One copy's history.
struct Past<'a> {
    wallet: &'a Wallet,
    is_kept: bool,
    steps: Vec<HistoryStep<'a>>,
    /// The steps under each name that their entry had then or has now.
    by_name: HashMap<&'a [u8], Vec<HistoryStep<'a>>>,
    /// The old values by family, and the present ones that do not have their family's own name.
    old: HashMap<&'a [u8], Vec<Entry<'a>>>,
    beside: HashMap<&'a [u8], Vec<Entry<'a>>>,
    versions: RefCell<HashMap<&'a [u8], State<Version>>>,
    /// Those of the old values of one family and size, once they are asked for.
    old_versions: RefCell<HashMap<(&'a [u8], u64), Versions>>,
}

/// A value, present or old, and the names that its entry is known by.
#[derive(Clone, Copy)]
struct Value<'p, 'a> {
    past: &'p Past<'a>,
    entry: Entry<'a>,
    names: [&'a [u8]; 2],
}

fn distinct<const N: usize>(names: [&[u8]; N]) -> impl Iterator<Item = &[u8]> {
    (0..N).filter_map(move |at| (!names[..at].contains(&names[at])).then_some(names[at]))
}

impl<'a> Past<'a> {
    fn of(wallet: &'a Wallet) -> Self {
        let (steps, mut by_name) = (wallet.history(), HashMap::<_, Vec<_>>::new());
        let (mut old, mut beside) = (HashMap::<_, Vec<_>>::new(), HashMap::<_, Vec<_>>::new());
        for entry in wallet
            .entries()
            .filter(|it| family_of(it.name()) != it.name())
        {
            beside
                .entry(family_of(entry.name()))
                .or_default()
                .push(entry);
        }
        for step in &steps {
            for name in distinct([step.name(), step.present_name()].map(family_of)) {
                old.entry(name).or_default().extend(step.old_value());
            }
            let earlier = match step.action() {
                Action::RenamedFrom(name) => name,
                _ => step.name(),
            };
            for name in distinct([earlier, step.name(), step.present_name()]) {
                by_name.entry(name).or_default().push(*step);
            }
        }
        Self {
            wallet,
            is_kept: wallet.history_limits().is_some(),
            steps,
            by_name,
            old,
            beside,
            versions: RefCell::default(),
            old_versions: RefCell::default(),
        }
    }

    fn steps_of(&self, name: &[u8]) -> impl Iterator<Item = &HistoryStep<'a>> {
        self.by_name.get(name).into_iter().flatten()
    }

    fn version(&self, entry: Entry<'a>) -> Result<State<Version>> {
        if let Some(known) = self.versions.borrow().get(entry.name()) {
            return Ok(*known);
        }
        let version = Version::read(self.wallet, entry.name())?;
        self.versions.borrow_mut().insert(entry.name(), version);
        Ok(version)
    }

    /// The old values that `other` does not have just as they are.
    fn old_values_beyond(&self, other: &Self) -> Vec<Value<'_, 'a>> {
        let value = |step: &HistoryStep<'a>| {
            Some(Value {
                past: self,
                entry: step.old_value()?,
                names: [step.name(), step.present_name()],
            })
        };
        let mut values: Vec<_> = self.steps.iter().filter_map(value).collect();
        let names: Vec<_> = values.iter().map(|it| it.entry.name()).collect();
        let mut shared = (self.wallet.shares_values(other.wallet, &names, 0)).into_iter();
        values.retain(|_| shared.next() == Some(false));
        values
    }

    fn has_among(
        &self,
        entries: impl Iterator<Item = Entry<'a>>,
        value: Value<'_, 'a>,
    ) -> Result<bool> {
        for entry in entries.filter(|it| it.size() == value.entry.size()) {
            let own = self.version(entry)?;
            if own != State::Unreadable && own == value.past.version(value.entry)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn has_as_old(&self, value: Value<'_, 'a>) -> Result<bool> {
        let (size, mut known) = (value.entry.size(), self.old_versions.borrow_mut());
        for family in distinct(value.names.map(family_of)) {
            let versions = match known.entry((family, size)) {
                hash_map::Entry::Occupied(it) => it.into_mut(),
                hash_map::Entry::Vacant(place) => {
                    let old = self.old.get(family).into_iter().flatten();
                    let alike = old
                        .filter(|it| it.size() == size)
                        .map(|it| self.version(*it));
                    let mut versions = alike.collect::<Result<Versions>>()?;
                    versions.remove(&State::Unreadable);
                    place.insert(versions)
                }
            };
            if !versions.is_empty() && versions.contains(&value.past.version(value.entry)?) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn has_as_present(&self, value: Value<'_, 'a>) -> Result<bool> {
        let members = |family| {
            let beside = self.beside.get(family).into_iter().flatten().copied();
            beside.chain(self.wallet.entry(family).ok())
        };
        self.has_among(
            distinct(value.names.map(family_of)).flat_map(members),
            value,
        )
    }

    /// Whether this copy would have the value, unless it has dropped it on purpose.
    fn was_given(&self, value: Value<'_, 'a>, bases: &[Self]) -> Result<bool> {
        for base in bases {
            if base.has_as_old(value)?
                || value.names.iter().all(|name| self.has_purged(name, base))
                    && base.has_as_present(value)?
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Whether the entry of `base` is gone with no record, though one would have been made. A value
    /// that was merely changed in place has none either, but its entry was never added anew.
    fn has_purged(&self, name: &[u8], base: &Self) -> bool {
        let is_new = |step: &&HistoryStep<'_>| {
            let is_same =
                |it: &HistoryStep<'_>| (it.change(), it.time()) == (step.change(), step.time());
            !base.steps_of(name).any(is_same)
        };
        let first_since = self.steps_of(name).filter(is_new).last();
        self.is_kept
            && base.is_kept
            && first_since.map_or(!self.wallet.contains(name), |it| {
                it.action() == Action::Added
            })
    }
}

impl Copies<'_> {
    /// A change of the setting is taken. Where none can be told, the more generous one is.
    fn merged_limits(&self) -> Option<HistoryLimits> {
        let (ours, theirs) = (self.ours.history_limits(), self.theirs.history_limits());
        match (
            agreed(self.past.bases.iter().map(Wallet::history_limits)),
            ours.zip(theirs),
        ) {
            (Some(base), _) if base == ours => theirs,
            (Some(base), _) if base == theirs => ours,
            (_, Some((a, b))) => Some(HistoryLimits::new(
                a.versions().max(b.versions()),
                a.bytes().max(b.bytes()),
            )),
            (_, None) => ours.or(theirs),
        }
    }

    pub(super) fn plan_history(&self, steps: &BTreeMap<Vec<u8>, Step>) -> Result<HistoryPlan> {
        let limits = self.merged_limits();
        let mut plan = HistoryPlan {
            limits: (limits != self.ours.history_limits()).then_some(limits),
            ..HistoryPlan::default()
        };
        if limits.is_none() {
            return Ok(plan);
        }
        let (ours, theirs) = (Past::of(self.ours), Past::of(self.theirs));
        let bases: Vec<_> = self.past.bases.iter().map(Past::of).collect();

        let mut forgotten = ours.old_values_beyond(&theirs);
        let given_up = steps.iter().filter(|(_, step)| step.gives_up());
        for (name, _) in given_up {
            let entry = self.ours.entry(name)?;
            let (past, names) = (&ours, [entry.name(); 2]);
            forgotten.push(Value { past, entry, names });
        }
        let mut touched = HashSet::new();
        for value in forgotten {
            if theirs.was_given(value, &bases)?
                && !theirs.has_as_old(value)?
                && !theirs.has_as_present(value)?
            {
                plan.forgotten.push(value.entry.name().to_vec());
                touched.insert(value.names[1]);
            }
        }

        let mut seen = HashSet::new();
        for value in theirs.old_values_beyond(&ours) {
            // Our present value is about to become an old one.
            let is_given_up = |name: &&[u8]| steps.get(*name).is_some_and(Step::gives_up);
            let given_up = value.names.iter().copied().filter(is_given_up);
            let given_up = given_up.filter_map(|name| self.ours.entry(name).ok());
            if ours.has_as_old(value)?
                || ours.has_among(given_up, value)?
                || ours.was_given(value, &bases)?
            {
                continue;
            }
            let version = theirs.version(value.entry)?;
            if version != State::Unreadable && seen.insert((family_of(value.names[1]), version)) {
                plan.carried.insert(value.entry.name().to_vec());
            }
        }

        let gone: HashSet<&[u8]> = plan.forgotten.iter().map(Vec::as_slice).collect();
        let is_void = |name: &&[u8]| {
            let old_values = ours.steps_of(name).filter_map(HistoryStep::old_value);
            let mut values = old_values.chain(self.ours.entry(name).ok());
            values.all(|it| gone.contains(it.name()))
        };
        plan.purged = touched.into_iter().filter(is_void).map(Vec::from).collect();
        Ok(plan)
    }
}
