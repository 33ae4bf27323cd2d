//! Notes each step of a transaction, inside that transaction.

use std::collections::HashMap;
use std::io;

use sha2::{Digest, Sha256};

use super::{HistoryLimits, Step};
use crate::error::Result;
use crate::format::attributes::RESERVED;
use crate::format::history::{self, HISTORY, LATEST, LIMITS, Record, Role};
use crate::limits::MAX_NAME;
use crate::metadata::{Kind, now};
use crate::wallet::{Level, Transaction, Wallet};

#[derive(Debug, Default)]
pub(in crate::wallet) struct Recorder {
    is_on: bool,
    /// The number of the change under way and of its next step, once it has had one.
    next: Option<(u64, u64)>,
    last_change: u64,
    /// For each value that is detached, its change and the record that it becomes when removed.
    detached: HashMap<Vec<u8>, (u64, Vec<u8>)>,
}

impl Recorder {
    pub fn of(wallet: &Wallet) -> Self {
        Self {
            is_on: wallet.contains(LIMITS),
            ..Self::default()
        }
    }

    pub(super) fn is_between_changes(&self) -> bool {
        self.is_on && self.next.is_none()
    }

    /// What follows belongs to another change.
    pub fn committed(&mut self) {
        self.last_change = self
            .next
            .take()
            .map_or(self.last_change, |(change, _)| change);
    }
}

impl Wallet {
    /// The name that vouches for `steps`: it differs once a program that keeps no history has
    /// touched one of their entries or records.
    pub(super) fn voucher_for(&self, steps: &[Step<'_>]) -> Vec<u8> {
        let mut digest = Sha256::new();
        for step in steps {
            let names = step
                .from
                .map(|(name, _)| name)
                .into_iter()
                .chain([step.name()]);
            for name in names.chain(step.records()) {
                let entry = self.entry(name).ok();
                let [kind, size, updated] = entry.map_or([0; 3], |it| {
                    [it.kind().code().into(), it.size(), it.updated()]
                });
                for number in [kind, size, updated, name.len() as u64] {
                    digest.update(number.to_be_bytes());
                }
                digest.update(name);
            }
        }
        let digits: String = digest.finalize()[..16]
            .iter()
            .map(|it| format!("{it:02x}"))
            .collect();
        [LATEST, digits.as_bytes()].concat()
    }
}

impl Transaction<'_> {
    /// Turns history on, or changes its limits. `None` turns it off and erases all of it.
    ///
    /// While it is on, [`put`](Self::put), [`remove`](Self::remove) and [`rename`](Self::rename) keep
    /// what was there, and so does [`truncate`](Self::truncate) to nothing. Other changes inside a
    /// value, and adding or removing a child wallet, do not.
    pub fn keep_history(&mut self, limits: Option<HistoryLimits>) -> Result<()> {
        match limits {
            Some(limits) => {
                let text = history::encode_limits(limits.versions.get(), limits.bytes);
                self.put_hidden(LIMITS, text.as_bytes())?;
                self.prune(limits)?;
            }
            None => self.erase_hidden(HISTORY)?,
        }
        self.recorder.is_on = limits.is_some();
        Ok(())
    }

    /// A name that is too long for a record can only be another program's.
    fn is_recorded(&self, name: &[u8]) -> bool {
        self.recorder.is_on && !name.starts_with(RESERVED) && name.len() <= MAX_NAME
    }

    /// Whether the entry exists, and would be kept. One that the directory shows to be damaged
    /// cannot be moved.
    pub(in crate::wallet) fn is_kept(&self, name: &[u8]) -> bool {
        self.is_recorded(name) && self.entry(name).is_ok_and(|entry| !entry.is_damaged())
    }

    /// Runs a step that gives `name` a value. An old value that is not kept is still there.
    pub(in crate::wallet) fn replacing<T>(
        &mut self,
        name: &[u8],
        step: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let role = if self.is_kept(name) {
            Role::Replaced
        } else {
            Role::Added
        };
        self.recorded(&[(role, name)], step)
    }

    /// Makes the records of one step, and then runs it. If that fails, they are taken back.
    /// A record that holds a value is the entry itself, so its name is free during the step.
    pub(in crate::wallet) fn recorded<T>(
        &mut self,
        parts: &[(Role, &[u8])],
        run: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        if !parts.iter().all(|(_, name)| self.is_recorded(name)) {
            return run(self);
        }
        let (change, step) = self.next_step();
        let (time, mut made) = (now(), Vec::new());
        let holds_value = |role| matches!(role, Role::Replaced | Role::Removed);
        let noted = parts.iter().try_for_each(|&(role, name)| {
            let record = Record {
                change,
                step,
                role,
                time,
                name,
            }
            .encode();
            match holds_value(role) {
                true => self.move_named(name, &record),
                false => self.put_hidden(&record, &[]),
            }
            .map(|()| made.push((record, role, name)))
        });
        noted.and_then(|()| run(self)).inspect_err(|_| {
            let taken_back =
                made.iter()
                    .try_for_each(|(record, role, name)| match holds_value(*role) {
                        true => self.move_named(record, name),
                        false => self.erase(record),
                    });
            if taken_back.is_err() {
                self.level.disk().poison();
            }
        })
    }

    fn next_step(&mut self) -> (u64, u64) {
        let (change, step) = self.recorder.next.unwrap_or_else(|| {
            let records = self
                .hidden_history()
                .filter_map(|it| Record::decode(it.name()));
            let last = records
                .map(|it| it.change)
                .fold(self.recorder.last_change, u64::max);
            (last.saturating_add(1), 0)
        });
        self.recorder.next = Some((change, step + 1));
        (change, step)
    }

    /// The value that had `name` is still in use as `hidden`, so its record has to wait.
    pub(in crate::wallet) fn note_detached(&mut self, name: &[u8], hidden: &[u8]) {
        if self.is_recorded(name) {
            let ((change, step), role, time) = (self.next_step(), Role::Removed, now());
            let record = Record {
                change,
                step,
                role,
                time,
                name,
            };
            self.recorder
                .detached
                .insert(hidden.to_vec(), (change, record.encode()));
        }
    }

    /// Takes away the name of a value, which goes into the history if it is kept.
    pub(in crate::wallet) fn discard(&mut self, name: &[u8]) -> Result<()> {
        match self.recorder.detached.remove(name) {
            Some((_, record)) if self.recorder.is_on => self.move_named(name, &record),
            _ if self.is_kept(name) => self.recorded(&[(Role::Removed, name)], |_| Ok(())),
            _ => self.erase(name),
        }
    }

    /// Makes the change under way the one that `undo` reverts, and drops what is past the limits.
    pub(in crate::wallet) fn close_change(&mut self) -> Result<()> {
        let Some((change, _)) = self.recorder.next else {
            return Ok(());
        };
        let mut steps = self.history();
        steps.retain(|step| step.change() == change);
        let is_whole = self
            .recorder
            .detached
            .values()
            .all(|(other, _)| *other != change);
        if !self.recorder.is_on || (steps.is_empty() && is_whole) {
            return Ok(());
        }
        let voucher = is_whole.then(|| self.voucher_for(&steps));
        self.erase_hidden(LATEST)?;
        // Damage to that one block must neither stop changes nor cost any history.
        self.read_limits()
            .map_or(Ok(()), |limits| self.prune(limits))?;
        voucher.map_or(Ok(()), |voucher| self.put_hidden(&voucher, &[]))
    }

    /// For a change that has no record, after which `undo` would revert the one before it.
    pub(in crate::wallet) fn forbid_undo(&mut self) -> Result<()> {
        self.erase_hidden(LATEST)
    }

    pub(in crate::wallet) fn put_hidden(&mut self, name: &[u8], value: &[u8]) -> Result<()> {
        let Level { values, space, .. } = self.changing()?;
        values
            .put(
                name,
                Kind::String.into(),
                &mut io::Cursor::new(value),
                space,
            )
            .map(drop)
    }

    pub(super) fn erase_hidden(&mut self, prefix: &[u8]) -> Result<()> {
        let names = self.hidden_history().map(|entry| entry.name());
        let names: Vec<_> = names
            .filter(|it| it.starts_with(prefix))
            .map(Vec::from)
            .collect();
        names.iter().try_for_each(|name| self.erase(name))
    }
}
