//! What changes have replaced or removed. A kept value is the old entry itself, under a hidden name.

mod carrying;
mod pruning;
mod recording;
mod reverting;

use std::collections::HashMap;
use std::num::NonZero;

use super::{Entry, Wallet};
use crate::format::history::{self, LIMITS, Record, Role};
use crate::metadata::Kind;
pub(super) use recording::Recorder;

/// How much history a wallet keeps, besides the latest change, which is always kept whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HistoryLimits {
    versions: NonZero<u32>,
    bytes: u64,
}

impl HistoryLimits {
    /// 20 versions of each entry, and 64 MiB.
    pub const DEFAULT: Self = Self::new(NonZero::new(20).unwrap(), 64 << 20);

    /// Past `versions` of one entry, the oldest go. Past `bytes` of blocks in all, the largest go.
    pub const fn new(versions: NonZero<u32>, bytes: u64) -> Self {
        Self { versions, bytes }
    }

    /// The earlier values of one entry.
    pub fn versions(&self) -> NonZero<u32> {
        self.versions
    }

    /// The size of all earlier values, in whole blocks.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }
}

/// What a [`Step`] did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action<'a> {
    /// The name was new.
    Added,
    /// The name got another value.
    Replaced,
    /// The entry went.
    Removed,
    /// The entry had this name before.
    RenamedFrom(&'a [u8]),
}

/// What one commit did to one name.
#[derive(Clone, Copy, Debug)]
pub struct Step<'a> {
    record: Record<'a>,
    entry: Entry<'a>,
    /// The other record of a renaming.
    from: Option<(&'a [u8], Entry<'a>)>,
    present_name: &'a [u8],
}

impl<'a> Step<'a> {
    /// The steps of one commit share this number, and later commits have higher ones.
    pub fn change(&self) -> u64 {
        self.record.change
    }

    /// When, in Unix seconds.
    pub fn time(&self) -> u64 {
        self.record.time
    }

    /// What it did.
    pub fn action(&self) -> Action<'a> {
        match (self.record.role, self.from) {
            (_, Some((name, _))) => Action::RenamedFrom(name),
            (Role::Replaced, _) => Action::Replaced,
            (Role::Removed, _) => Action::Removed,
            _ => Action::Added,
        }
    }

    /// The entry's name just after this step.
    pub fn name(&self) -> &'a [u8] {
        self.record.name
    }

    /// The same, after all later renamings. An entry's history is the steps that have its name here.
    pub fn present_name(&self) -> &'a [u8] {
        self.present_name
    }

    /// The value that was replaced or removed. Its name is a hidden one, for
    /// [`Wallet::get`] and [`Transaction::restore`](super::Transaction::restore).
    pub fn old_value(&self) -> Option<Entry<'a>> {
        matches!(self.record.role, Role::Replaced | Role::Removed).then_some(self.entry)
    }

    /// The hidden names that stand for it.
    fn records(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let from = self.from.map(|(_, entry)| entry.name());
        from.into_iter().chain([self.entry.name()])
    }
}

impl Wallet {
    /// `None` unless the wallet keeps history, which
    /// [`Transaction::keep_history`](super::Transaction::keep_history) turns on.
    pub fn history_limits(&self) -> Option<HistoryLimits> {
        (self.contains(LIMITS)).then(|| self.read_limits().unwrap_or(HistoryLimits::DEFAULT))
    }

    /// `None` also if they cannot be read.
    fn read_limits(&self) -> Option<HistoryLimits> {
        self.entry(LIMITS).ok().filter(|entry| entry.size() < 100)?;
        let (versions, bytes) = history::decode_limits(&self.get(LIMITS).ok()?)?;
        Some(HistoryLimits::new(NonZero::new(versions)?, bytes))
    }

    /// The steps that are kept, the latest first.
    pub fn history(&self) -> Vec<Step<'_>> {
        let records = self
            .hidden_history()
            .filter_map(|it| Some((Record::decode(it.name())?, it)));
        let mut records: Vec<_> = records.collect();
        records.sort_unstable_by_key(|(record, _)| *record);
        let (mut steps, mut present_names) = (Vec::<Step<'_>>::new(), HashMap::new());
        // For each name, its next step in time.
        let mut next_steps = HashMap::new();
        while let Some((record, entry)) = records.pop() {
            let is_partner = |(other, _): &mut (Record, _)| {
                (other.change, other.step, other.role) == (record.change, record.step, Role::From)
            };
            let from = match record.role {
                Role::To => records
                    .pop_if(is_partner)
                    .map(|(from, entry)| (from.name, entry)),
                _ => None,
            };
            let mut present_name = *present_names.get(record.name).unwrap_or(&record.name);
            if let Some((old_name, _)) = from {
                // An editor saves by renaming `a` to `a~`, writing `a` and removing `a~`.
                let next = |name, role| {
                    next_steps
                        .get(name)
                        .copied()
                        .filter(|at: &usize| steps[*at].record.role == role)
                };
                if let Some((removal, addition)) =
                    next(record.name, Role::Removed).zip(next(old_name, Role::Added))
                    && removal < addition
                    && record.name.starts_with(old_name)
                {
                    present_name = steps[addition].present_name;
                    steps[removal].present_name = present_name;
                }
                // Before this step the new name was nobody's, or else that of the entry which this
                // one replaced, and whose versions it takes over.
                let replaces = |(before, _): &(Record<'_>, _)| {
                    (before.change, before.role, before.name)
                        == (record.change, Role::Removed, record.name)
                };
                if !records.last().is_some_and(replaces) {
                    present_names.remove(record.name);
                }
                present_names.insert(old_name, present_name);
            } else if matches!(record.role, Role::From | Role::To) {
                continue;
            }
            next_steps.insert(record.name, steps.len());
            steps.push(Step {
                record,
                entry,
                from,
                present_name,
            });
        }
        steps
    }

    /// Every entry under `.akt/history/`, in no order.
    fn hidden_history(&self) -> impl Iterator<Item = Entry<'_>> {
        let entries = self
            .directory()
            .handles()
            .map(|it| Entry(&self.directory()[it]));
        entries.filter(|it| it.name().starts_with(history::HISTORY) && it.kind() != Kind::Wallet)
    }
}
