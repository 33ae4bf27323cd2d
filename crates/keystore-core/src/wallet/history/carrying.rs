//! Takes over what another copy's history holds.

use std::collections::BTreeMap;

use super::Step;
use crate::error::{Error, Result};
use crate::format::history::{LATEST, Record, Role};
use crate::metadata::Kind;
use crate::wallet::{Level, Transaction, Wallet};

impl Transaction<'_> {
    /// Copies the [old values](Step::old_value) of some steps of `source` into this history, under
    /// their present names. Each goes to its place in time, so the limits drop the oldest first.
    /// History must be on, and the change under way must have had no step yet.
    ///
    /// ```
    /// use keystore_core::{HistoryLimits, Wallet};
    ///
    /// let (mut ours, mut theirs) = (Wallet::in_memory("one")?, Wallet::in_memory("two")?);
    /// let (mut ours, mut theirs) = (ours.transaction()?, theirs.transaction()?);
    /// theirs.set("bank", "012345")?;
    /// theirs.keep_history(Some(HistoryLimits::DEFAULT))?;
    /// theirs.remove("bank")?;
    /// ours.keep_history(theirs.history_limits())?;
    /// ours.carry_history(&theirs, &theirs.history())?;
    /// assert_eq!(*ours.get(ours.history()[0].old_value().unwrap().name())?, b"012345");
    /// # Ok::<(), keystore_core::Error>(())
    /// ```
    #[doc(hidden)]
    pub fn carry_history(&mut self, source: &Wallet, steps: &[Step<'_>]) -> Result<()> {
        let mut steps: Vec<_> = steps.iter().filter(|it| it.old_value().is_some()).collect();
        if steps.is_empty() {
            return Ok(());
        }
        if !self.recorder.is_between_changes() {
            return Err(Error::invalid(
                "history can be carried only into one that is kept, before other changes",
            ));
        }
        steps.sort_by_key(|step| step.record);
        // For each change its time and its next step. Change 0 takes what is older than all.
        let mut changes = BTreeMap::from([(0, (0, 0))]);
        for record in self
            .hidden_history()
            .filter_map(|it| Record::decode(it.name()))
        {
            let (_, next) = changes.entry(record.change).or_insert((record.time, 0));
            *next = record.step.saturating_add(1).max(*next);
        }
        let mut changes: Vec<_> = changes.into_iter().collect();
        let (own, mut place, mut last_change) = (changes.len(), 0, None);
        for step in steps {
            let is_earlier = |(_, (time, _)): &&(u64, (u64, u64))| *time <= step.time();
            place += changes[place + 1..].iter().take_while(is_earlier).count();
            // The latest change must stay as it is, since it may be undone.
            if place + 1 == own || place + 1 > own && last_change != Some(step.change()) {
                changes.push((changes[place].0.saturating_add(1), (step.time(), 0)));
                place += 1;
            }
            last_change = Some(step.change());
            let (change, (_, next)) = &mut changes[place];
            let record = Record {
                change: *change,
                step: *next,
                name: step.present_name,
                ..step.record
            };
            *next = next.saturating_add(1);
            let mut value = source.reader(step.entry.name())?;
            let Level { values, space, .. } = self.changing()?;
            values.put(&record.encode(), step.entry.metadata(), &mut value, space)?;
        }
        if changes.len() > own {
            self.erase_hidden(LATEST)?;
        }
        self.read_limits().map_or(Ok(()), |it| self.prune(it))
    }

    /// Removes one value for good, past the history: a present one, or an [old one](Step::old_value).
    #[doc(hidden)]
    pub fn forget(&mut self, name: impl AsRef<[u8]>) -> Result<()> {
        let name = name.as_ref();
        match Record::decode(name).map(|record| record.role) {
            Some(Role::Replaced | Role::Removed) if self.entry(name)?.kind() != Kind::Wallet => {}
            _ => drop(self.require_not_child(name)?),
        }
        self.erase(name)
    }
}
