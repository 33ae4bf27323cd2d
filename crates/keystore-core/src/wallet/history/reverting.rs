//! Brings back what history holds, or erases it.

use super::{Action, Step};
use crate::error::{Error, Result};
use crate::format::history::{LATEST, Record, Role};
use crate::metadata::Kind;
use crate::wallet::Transaction;

enum Reversal {
    Remove,
    Restore(Vec<u8>),
    RenameTo(Vec<u8>),
}

impl Transaction<'_> {
    /// Moves an [old value](Step::old_value) out of the history and back to `name`. What has that
    /// name now is kept in its turn.
    pub fn restore(&mut self, old_value: impl AsRef<[u8]>, name: impl AsRef<[u8]>) -> Result<()> {
        let (old_value, name) = (old_value.as_ref(), name.as_ref());
        let role = Record::decode(old_value).map(|record| record.role);
        if !matches!(role, Some(Role::Replaced | Role::Removed)) {
            return Err(Error::invalid(
                "only a value in the history can be restored",
            ));
        }
        self.level.values.require_value(old_value)?;
        self.check_put(name, Kind::Binary.into())?;
        self.replacing(name, |this| {
            if this.contains(name) {
                this.erase(name)?;
            }
            this.move_named(old_value, name)
        })
    }

    /// Reverts all the steps of the latest change. This is a change too, so a second one redoes it.
    /// It is refused if a program that keeps no history has touched those entries since.
    ///
    /// After a failure, some steps may have been reverted: drop the transaction.
    pub fn undo(&mut self) -> Result<()> {
        let mut steps = self.history();
        let latest = steps.first().map(Step::change);
        steps.retain(|step| Some(step.change()) == latest);
        if !self
            .hidden_history()
            .any(|entry| entry.name().starts_with(LATEST))
        {
            return Err(Error::invalid(
                "there is nothing to undo; earlier values that are kept can still be restored",
            ));
        }
        if steps.is_empty() || !self.contains(self.voucher_for(&steps)) {
            return Err(Error::invalid(
                "the last change cannot be undone: its entries have changed since, with no record",
            ));
        }
        let reversal = |step: &Step<'_>| match step.action() {
            Action::Added => Reversal::Remove,
            Action::Replaced | Action::Removed => Reversal::Restore(step.entry.name().to_vec()),
            Action::RenamedFrom(name) => Reversal::RenameTo(name.to_vec()),
        };
        let plan: Vec<_> = steps
            .iter()
            .map(|it| (it.name().to_vec(), reversal(it)))
            .collect();
        plan.into_iter()
            .try_for_each(|(name, reversal)| match reversal {
                Reversal::Restore(old_value) => self.restore(old_value, name),
                // It went later in that change, as a child wallet or as a damaged value.
                _ if !self.contains(&name) => Ok(()),
                Reversal::Remove => self.remove(name),
                Reversal::RenameTo(old_name) => self.rename(name, old_name),
            })
    }

    /// Erases the values whose names are `chosen`, with all their history, under earlier names too.
    /// Child wallets stay. The change before this one can then no longer be undone.
    pub fn purge(&mut self, chosen: impl Fn(&[u8]) -> bool) -> Result<()> {
        let (entries, steps) = (self.list(), self.history());
        let values = entries
            .iter()
            .filter(|it| it.kind() != Kind::Wallet && chosen(it.name()));
        let records = steps
            .iter()
            .filter(|it| chosen(it.present_name))
            .flat_map(Step::records);
        let doomed: Vec<_> = values
            .map(|it| it.name())
            .chain(records)
            .map(Vec::from)
            .collect();
        if !doomed.is_empty() {
            self.erase_hidden(LATEST)?;
        }
        doomed.iter().try_for_each(|name| self.erase(name))
    }
}
