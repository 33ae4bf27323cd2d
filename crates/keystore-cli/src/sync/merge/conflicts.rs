//! Where the second value of a conflict goes.
//!
//! `NAME`, `NAME.conflict` and so on are a *family*. Two machines that merge the same copies fill it
//! in different orders, so a value counts as kept wherever in its family it is.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use anyhow::Result;
use keystore_core::Wallet;
use keystore_core::limits::MAX_NAME;

use super::decision::State;
use super::version::Version;
use super::{Copies, Step};
use crate::files::conflict_name::{name_beside, stem_of};

/// No suffix cuts a name to less than this.
const UNCUT: usize = MAX_NAME - 32;

pub(in crate::sync) fn family_of(name: &[u8]) -> &[u8] {
    let stems = std::iter::successors(Some(name), |name| stem_of(name));
    let stem = stems.last().unwrap_or(name);
    stem.get(..UNCUT).unwrap_or(stem)
}

/// The names, in order, of the second values that still lie beside a first. It reads no value.
pub(crate) fn unsettled(wallet: &Wallet) -> Vec<Vec<u8>> {
    let has_rival = |stem: &[u8]| stem.len() >= UNCUT || wallet.contains(stem);
    let names = wallet.entries().map(|entry| entry.name());
    let names: BTreeSet<_> = names
        .filter(|it| stem_of(it).is_some_and(has_rival))
        .collect();
    names.into_iter().map(Vec::from).collect()
}

type Steps = BTreeMap<Vec<u8>, Step>;

impl Copies<'_> {
    /// Gives each of their values that lost its name a place, unless the result has it already.
    pub(super) fn place_rivals(
        &self,
        rivals: &[(&[u8], State<Version>)],
        steps: &mut Steps,
    ) -> Result<()> {
        let mut families = HashMap::<_, BTreeSet<_>>::new();
        for name in self
            .ours
            .entries()
            .chain(self.theirs.entries())
            .map(|it| it.name())
        {
            if stem_of(name).is_some() || name.len() > UNCUT {
                let family = family_of(name);
                families.entry(family).or_default().extend([family, name]);
            }
        }
        for members in families.values() {
            self.drop_doubles(members, steps)?;
        }

        let (mut given, mut placed) = (HashSet::new(), HashSet::new());
        for &(name, theirs) in rivals {
            let family = family_of(name);
            for member in families.remove(family).into_iter().flatten() {
                placed.insert((family, self.result_at(member, steps)?));
            }
            if !placed.insert((family, theirs)) {
                continue;
            }
            if let Some(step @ Step::Delete) = steps.get_mut(name) {
                // Our value there was a double.
                *step = Step::Update;
                continue;
            }
            let stem = stem_of(name).filter(|stem| self.remains(stem, steps));
            let spare = self.spare_name(stem.unwrap_or(name), &mut given);
            steps.insert(name.to_vec(), Step::KeepBoth(spare));
        }
        Ok(())
    }

    /// A name that another copy knows gets a step of its own, perhaps a deletion.
    pub(super) fn spare_name(&self, name: &[u8], given: &mut HashSet<Vec<u8>>) -> Vec<u8> {
        name_beside(name, |spare| {
            !(self.ours.contains(spare) || self.theirs.contains(spare) || self.is_in_a_base(spare))
                && given.insert(spare.to_vec())
        })
    }

    /// Leaves out a second name that a value would get only because the copies name it differently.
    fn drop_doubles(&self, family: &BTreeSet<&[u8]>, steps: &mut Steps) -> Result<()> {
        if !family.iter().any(|name| steps.contains_key(*name)) {
            return Ok(());
        }
        let (mut members, mut firsts) = (Vec::from_iter(family), HashMap::new());
        members.sort_by_key(|name| (stem_of(name).is_some(), steps.contains_key(**name)));
        for &name in members {
            let value @ State::Value(_) = self.result_at(name, steps)? else {
                continue;
            };
            let first = *firsts.entry(value).or_insert(name);
            let has_both = |copy| -> Result<bool> {
                Ok(Version::read(copy, first)? == value && Version::read(copy, name)? == value)
            };
            if first == name
                || stem_of(name).is_none()
                || has_both(self.ours)?
                || has_both(self.theirs)?
            {
                continue;
            }
            if !self.ours.contains(name) {
                steps.remove(name);
            } else if !self.past.bases.is_empty() {
                steps.insert(name.to_vec(), Step::Delete);
            }
        }
        Ok(())
    }

    fn result_at(&self, name: &[u8], steps: &Steps) -> Result<State<Version>> {
        match steps.get(name) {
            Some(Step::Delete) => Ok(State::Absent),
            Some(Step::Add | Step::Update | Step::TakeChanged) => Version::read(self.theirs, name),
            _ => Version::read(self.ours, name),
        }
    }
}
