//! Which changes a wallet has, by whatever way they came. Snapshots tell that for one remote only.
//!
//! An *edit* stands for all that a wallet had when it was drawn. It is random, so a wallet that is
//! copied or put back from a backup cannot give one name to two states.

use std::cmp::Ordering;
use std::collections::BTreeSet;

use anyhow::Result;

use super::{random, record};

/// They take a fifth of a record's room. The tests need to forget sooner.
pub(crate) const REMEMBERED: usize = if cfg!(test) { 24 } else { 1024 };

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Edit {
    /// Above that of each edit that it stands for.
    generation: u32,
    random: [u8; 8],
    /// Otherwise it was drawn for what a user may have changed.
    is_of_merge: bool,
}
record!(Edit {
    generation,
    random,
    is_of_merge
});

#[derive(Clone, Default, PartialEq)]
pub(crate) struct Edits {
    /// Together they stand for all of the wallet. None is ever forgotten.
    pub latest: Vec<Edit>,
    /// The highest of those that the latest stand for.
    earlier: Vec<Edit>,
    /// Two merges of the same edits may differ, and every machine prefers the higher.
    pub rank: u64,
}
record!(Edits {
    latest,
    earlier,
    rank
});

impl Edits {
    fn all(&self) -> BTreeSet<Edit> {
        self.latest.iter().chain(&self.earlier).copied().collect()
    }

    fn set_earlier(&mut self, edits: BTreeSet<Edit>) {
        self.earlier = edits.into_iter().rev().take(REMEMBERED).collect();
    }

    fn draw(&mut self, is_of_merge: bool) -> Result<()> {
        let highest = self.latest.iter().map(|it| it.generation).max();
        let edit = Edit {
            generation: highest.unwrap_or(0).saturating_add(1),
            random: random()?,
            is_of_merge,
        };
        self.set_earlier(self.all());
        self.latest = vec![edit];
        Ok(())
    }

    /// For a wallet that may have a change for which no edit stands yet.
    pub(crate) fn note_change(&mut self) -> Result<()> {
        self.draw(false)
    }

    /// Those of `edits` that the wallet neither has, nor may have had and forgotten.
    fn lacked_of(&self, mut edits: BTreeSet<Edit>) -> BTreeSet<Edit> {
        let is_full = self.earlier.len() >= REMEMBERED;
        let (all, lowest) = (self.all(), self.earlier.iter().min().filter(|_| is_full));
        edits.retain(|it| !all.contains(it) && Some(it) > lowest);
        edits
    }

    fn lacks_a_change_of(&self, other: &Self) -> bool {
        self.lacked_of(other.all()).iter().any(|it| !it.is_of_merge)
    }

    /// Those of a merge of the two wallets. One that `may_have_more` than another merge of the same
    /// edits must not give way to that, as a user may rely on what it has.
    pub(crate) fn merged(&self, other: &Self, may_have_more: bool) -> Result<Self> {
        let mut both = self.joined(other);
        both.rank = u64::from_be_bytes(random()?);
        // If the merges of such merges drew edits too, there would be no end.
        if may_have_more && (self.lacks_a_change_of(other) || other.lacks_a_change_of(self)) {
            both.draw(true)?;
        }
        Ok(both)
    }

    /// Whether the wallet is known to have the changes of another that has these `latest`.
    pub(crate) fn cover(&self, latest: &[Edit]) -> bool {
        let has = |edit| self.latest.contains(edit) || self.earlier.contains(edit);
        !latest.is_empty() && latest.iter().all(has)
    }

    /// The greater has all the changes of the other. `None` if neither is known to.
    pub(crate) fn compare(&self, other: &Self) -> Option<Ordering> {
        let (has, is_had) = (self.cover(&other.latest), other.cover(&self.latest));
        (has || is_had).then(|| has.cmp(&is_had))
    }

    /// With this one's rank.
    pub(crate) fn joined(&self, other: &Self) -> Self {
        let earlier = BTreeSet::from_iter(self.earlier.iter().chain(&other.earlier).copied());
        let latest = BTreeSet::from_iter(self.latest.iter().chain(&other.latest).copied());
        let mut both = Self {
            latest: latest.difference(&earlier).copied().collect(),
            earlier: Vec::new(),
            rank: self.rank,
        };
        both.set_earlier(earlier);
        both
    }

    /// Whether the two may have a change in common that none of `bases` has.
    pub(crate) fn shares_more_than(&self, other: &Self, bases: &[&Self]) -> bool {
        let shared = |one: &Self, other: &Self| &one.all() - &other.lacked_of(one.all());
        let shared = &shared(self, other) | &shared(other, self);
        let unexplained = bases.iter().fold(shared, |left, it| it.lacked_of(left));
        !unexplained.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::Ordering::*;
    use super::*;

    fn after(edits: &Edits, count: usize) -> Edits {
        let mut later = edits.clone();
        (0..count).for_each(|_| later.note_change().unwrap());
        later
    }

    #[test]
    fn only_what_has_all_of_the_other_is_greater() {
        let base = after(&Edits::default(), 1);
        let (one, other) = (after(&base, 2), after(&base, 1));
        let both = one.joined(&other);
        assert_eq!(one.compare(&base), Some(Greater));
        assert_eq!(one.compare(&other), None);
        assert_eq!(other.compare(&both), Some(Less));
        assert_eq!(both.compare(&other.joined(&one)), Some(Equal));
        assert_eq!(both.compare(&after(&one, 1)), None);
        assert_eq!(base.compare(&Edits::default()), None);
        assert_eq!(Edits::default().compare(&Edits::default()), None);
    }

    #[test]
    fn an_edit_that_is_too_old_to_remember_is_not_dropped() {
        let base = after(&Edits::default(), 1);
        let (busy, away) = (after(&base, 2 * REMEMBERED), after(&base, 1));
        assert_eq!(busy.compare(&base), None);
        let both = busy.joined(&away);
        assert_eq!(
            [&busy, &away].map(|it| both.compare(it)),
            [Some(Greater); 2]
        );
        assert!(!both.shares_more_than(&after(&busy, 1), &[&busy]));
        // The base had that edit, and no longer lists it.
        let settled = after(&both, 1);
        assert!(!settled.joined(&away).shares_more_than(&both, &[&settled]));
    }

    #[test]
    fn an_edit_that_one_side_may_have_forgotten_counts_as_shared() {
        let base = after(&Edits::default(), 1);
        let backup = after(&base, 1);
        let busy = after(&backup, 2 * REMEMBERED);
        assert!(busy.shares_more_than(&backup, &[&base]));
        assert!(backup.shares_more_than(&busy, &[&base]));
        assert!(!backup.shares_more_than(&busy, &[&backup]));
    }

    #[test]
    fn merges_that_bring_back_are_merged_once_more_and_no_further() {
        for count in [1, 2 * REMEMBERED] {
            let base = after(&Edits::default(), count);
            let twice =
                |[one, other]: [Edits; 2]| [(); 2].map(|()| one.merged(&other, true).unwrap());
            let first = twice([after(&base, 1), after(&base, 1)]);
            assert_eq!(first[0].compare(&first[1]), None);
            let second = twice(first);
            assert_eq!(second[0].compare(&second[1]), Some(Equal));
        }
    }

    #[test]
    fn bases_are_too_early_if_none_has_a_shared_edit() {
        let base = after(&Edits::default(), 1);
        let (one, other) = (after(&base, 1), after(&base, 1));
        let sides = [(); 2].map(|()| after(&one.joined(&other), 1));
        let is_too_early = |bases: &[&Edits]| sides[0].shares_more_than(&sides[1], bases);
        assert!(is_too_early(&[]) && is_too_early(&[&base]) && is_too_early(&[&one]));
        assert!(!is_too_early(&[&one, &other]));
    }
}
