//! Adding, replacing and removing slots.

use super::{FileInfo, Wallet};
use crate::crypto::equal;
use crate::error::{Error, Result};
use crate::format::master::{Slot, SlotId};
use crate::slots::{NewSlot, SlotTable, WalletKey};

/// Changes to slots, made in order by [`Wallet::change_slots`]. Slots are numbered from 1.
#[derive(Debug, Default)]
#[must_use]
pub struct SlotChanges<'a> {
    steps: Vec<Step<'a>>,
    wallet_key: Option<WalletKey>,
    allow_lockout: bool,
}

#[derive(Debug)]
enum Step<'a> {
    Add(NewSlot<'a>),
    Replace(u8, NewSlot<'a>),
    Renew(u8, NewSlot<'a>),
    Remove(u8),
    RemoveId(SlotId),
    Adopt(Box<SlotTable>, SlotId),
}

impl<'a> SlotChanges<'a> {
    /// No change yet.
    pub fn new() -> Self {
        Self::default()
    }

    fn then(mut self, step: Step<'a>) -> Self {
        self.steps.push(step);
        self
    }

    /// Fills the lowest free slot that suits. A password needs one of the first seven, and an age
    /// recipient one past them. A GPG recipient gets one of the seven if the header has room.
    #[allow(
        clippy::should_implement_trait,
        reason = "it adds a slot, not two values"
    )]
    pub fn add(self, slot: NewSlot<'a>) -> Self {
        self.then(Step::Add(slot))
    }

    /// Gives a slot that is in use another credential. If its number does not suit that, it moves.
    pub fn replace(self, number: u8, slot: NewSlot<'a>) -> Self {
        self.then(Step::Replace(number, slot))
    }

    /// Writes a slot anew for the credential that it has, so that it keeps its
    /// [id](crate::SlotInfo::id).
    pub fn renew(self, number: u8, slot: NewSlot<'a>) -> Self {
        self.then(Step::Renew(number, slot))
    }

    /// Copies the slot with this [id](crate::SlotInfo::id) from another copy of the wallet, which
    /// need not stay open. It replaces a slot that has the id, or else takes a free number, its own
    /// if it can. Both copies must have the same keys, or the error is [`Error::NotAdoptable`]. For
    /// a password, or a GPG record that is not authenticated, they also need the same wallet key
    /// once the changes are made.
    ///
    /// This and [`remove_id`](Self::remove_id) bring in no new credential, so cached keys will do.
    #[doc(hidden)]
    pub fn adopt(self, other: &Wallet, id: [u8; 16]) -> Self {
        self.then(Step::Adopt(other.slot_table().into(), id))
    }

    /// [Removes](Self::remove) the slot with this [id](crate::SlotInfo::id), if there is one.
    #[doc(hidden)]
    pub fn remove_id(self, id: [u8; 16]) -> Self {
        self.then(Step::RemoveId(id))
    }

    /// Whether all that changes is taken from another copy.
    fn only_follows(&self) -> bool {
        let follows = |step: &Step<'_>| matches!(step, Step::Adopt(..) | Step::RemoveId(_));
        let is_theirs = |key: &WalletKey| {
            self.steps
                .iter()
                .any(|step| matches!(step, Step::Adopt(..)))
                && self.steps.iter().all(|step| match step {
                    Step::Adopt(other, _) => equal(other.outer.expose(), key.expose()),
                    _ => true,
                })
        };
        self.steps.iter().all(follows) && self.wallet_key.iter().all(is_theirs)
    }

    /// Wipes a slot and its GPG record. Whoever kept the keys, or a copy of the file, can still
    /// read the wallet until it is [rekeyed](Wallet::rekey).
    pub fn remove(self, number: u8) -> Self {
        self.then(Step::Remove(number))
    }

    /// Moves the root wallet to other outer keys. The records in the header hold those keys, so each
    /// GPG slot among the first seven must be renewed or removed too.
    pub fn wallet_key(self, key: WalletKey) -> Self {
        Self {
            wallet_key: Some(key),
            ..self
        }
    }

    /// Allows removing the last slot, after which nothing opens the wallet.
    pub fn allow_lockout(self, allow_lockout: bool) -> Self {
        Self {
            allow_lockout,
            ..self
        }
    }
}

/// Outer keys that came from a recipient's slot may exist nowhere else.
pub(super) fn check_outer_survives(table: &SlotTable, only_in_records: bool) -> Result<()> {
    if only_in_records && !table.has_recipient() && !table.outer.is_default() {
        return Err(Error::invalid(
            "without a GPG slot or an age one, no password could open this wallet unless its wallet key is named or changed",
        ));
    }
    Ok(())
}

impl Wallet {
    pub(super) fn check_may_change_keys(&self, wallet_key: Option<&WalletKey>) -> Result<()> {
        self.check_writable()?;
        if self.origin.is_child() && wallet_key.is_some() {
            Err(Error::invalid(
                "a child wallet has no wallet key of its own",
            ))
        } else if self.keys.restored {
            Err(Error::CredentialNeeded)
        } else {
            Ok(())
        }
    }

    /// The slots as they are, to be changed.
    pub(super) fn slot_table(&self) -> SlotTable {
        (self.level.anchor).table(&self.keys, self.origin.options.kdf_limit)
    }

    /// Commits the master block and the header of `table` with the pending changes.
    pub(super) fn commit_table(&mut self, mut table: SlotTable) -> Result<()> {
        table.finish()?;
        self.level.commit(Some(&table))?;

        self.keys.outer = table.outer.clone();
        if let Some(keys) = table.keys(self.keys.slot).filter(|_| !self.keys.restored) {
            self.keys.follow(keys);
        }
        if let Some(header) = self.level.anchor.header() {
            self.origin.info = FileInfo::new(
                header.clone(),
                &self.level.anchor.roster,
                self.origin.info.size,
            );
        }
        self.origin.options.wallet_key = Some(table.outer);
        self.origin.masters = self.level.anchor.masters();
        Ok(())
    }

    /// Makes all of the changes, or none.
    pub fn change_slots(&mut self, changes: SlotChanges<'_>) -> Result<()> {
        match self.check_may_change_keys(changes.wallet_key.as_ref()) {
            Err(Error::CredentialNeeded) if changes.only_follows() => {}
            checked => checked?,
        }
        let mut table = self.slot_table();
        let only_in_records = self.keys.outer_only_in_records && changes.wallet_key.is_none();
        table.outer = changes.wallet_key.unwrap_or(table.outer);
        for step in changes.steps {
            match step {
                Step::Add(slot) => table.add(slot)?,
                Step::Replace(number, slot) => table.replace(table.used_index_of(number)?, slot)?,
                Step::Renew(number, slot) => {
                    table.renew(table.used_index_of(number)?, slot, &table.clone())?
                }
                Step::Adopt(other, id) => table.adopt(&other, id)?,
                Step::Remove(number) => table.remove(table.used_index_of(number)?),
                Step::RemoveId(id) => {
                    (table.index_with(id).into_iter()).for_each(|index| table.remove(index))
                }
            }
        }
        if !changes.allow_lockout {
            table.first_keys()?;
        }
        check_outer_survives(&table, only_in_records && !changes.allow_lockout)?;
        if !equal(table.outer.expose(), self.keys.outer.expose()) {
            let bound_to_old_keys =
                |slot: &Slot| slot.gpg_tag().is_some() || matches!(slot, Slot::Unknown(_));
            let mut slots = table
                .master
                .slots
                .iter()
                .zip(&self.level.anchor.master.slots)
                .zip(1..);
            if let Some((_, number)) =
                slots.find(|((new, old), _)| new == old && bound_to_old_keys(new))
            {
                return Err(Error::invalid(format!(
                    "key slot {number} would stop working under another wallet key"
                )));
            }
        }
        table.finish()?;
        self.transact(|wallet| wallet.commit_table(table))?;
        self.keys.outer_only_in_records = only_in_records;
        Ok(())
    }

    /// Runs a change that commits by itself, and undoes what it did if it fails.
    pub(super) fn transact(&mut self, change: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        self.level.settle()?;
        let context = std::sync::Arc::clone(self.level.values.context());
        let disk = std::sync::Arc::clone(&context.disk);
        disk.poison_on_panic(|| change(self))
            .inspect_err(|_| self.level.roll_back(&context))
    }
}
