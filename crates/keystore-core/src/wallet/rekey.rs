//! Encrypts everything again under new keys, beside the old blocks, in one transaction.

use std::mem;

use super::children::{check_depth, new_table, new_values, write_child};
use super::level::Entrance;
use super::slot_changes::check_outer_survives;
use super::{Level, OpenOptions, Wallet};
use crate::error::{Error, Result};
use crate::format::BlockId;
use crate::metadata::Kind;
use crate::slots::{NewSlot, SlotTable, WalletKey, WalletKeys};
use crate::storage::Space;
use crate::values::{Orphans, Values};

/// What a wallet is to have after [`Wallet::rekey`]: only the slots that are listed here.
#[derive(Debug, Default)]
#[must_use]
pub struct Rekey<'a> {
    slots: Vec<(u8, NewSlot<'a>)>,
    wallet_key: Option<WalletKey>,
    children: Vec<(Vec<u8>, WalletKeys, Rekey<'a>)>,
}

impl<'a> Rekey<'a> {
    /// No slot yet; it needs at least one.
    pub fn new() -> Self {
        Self::default()
    }

    /// Gives the slot with this number, from 1, a credential. That is taken to be the one that
    /// it had, if it is of the same kind, so the slot keeps its [id](crate::SlotInfo::id).
    pub fn slot(mut self, number: u8, slot: NewSlot<'a>) -> Self {
        self.slots.push((number, slot));
        self
    }

    /// The root wallet's new outer keys. Without this they stay, or become random if all slots
    /// are those of recipients.
    pub fn wallet_key(self, key: WalletKey) -> Self {
        Self {
            wallet_key: Some(key),
            ..self
        }
    }

    /// Rekeys a child too. A child that is not listed is kept as it is, under its old keys.
    pub fn child(mut self, name: impl AsRef<[u8]>, keys: WalletKeys, rekey: Rekey<'a>) -> Self {
        self.children.push((name.as_ref().to_vec(), keys, rekey));
        self
    }

    fn fill(&self, table: &mut SlotTable, old: &SlotTable) -> Result<()> {
        self.slots.iter().try_for_each(|(number, slot)| {
            table.renew(SlotTable::index_of(*number)?, *slot, old)
        })?;
        table.first_keys().map(drop)
    }
}

struct Copier<'a> {
    options: &'a OpenOptions,
    space: &'a mut Space,
    /// Whether some child stays under its old keys.
    kept_a_child: bool,
}

impl Copier<'_> {
    /// Copies a wallet under the keys of `table`, and releases its old blocks.
    fn copy(
        &mut self,
        old: &Values,
        plan: &Rekey<'_>,
        table: &mut SlotTable,
        depth: usize,
    ) -> Result<Values> {
        check_depth(depth)?;
        let (directory, disk) = (&old.directory, &old.context().disk);
        plan.children
            .iter()
            .try_for_each(|(name, ..)| directory.child(directory.require(name)?).map(drop))?;
        let mut new = new_values(disk, table, self.options, self.space)?;
        for handle in directory.sorted() {
            let node = &directory[handle];
            if node.kind != Kind::Wallet {
                new.copy_from(old, handle, self.space)?;
                // Each block has just verified, so it is this wallet's to release.
                directory.each_block(handle, |block| {
                    self.space.release(block);
                    Ok(())
                })?;
                continue;
            }
            let (mut place, mut outer) = directory.child(handle)?;
            match plan.children.iter().find(|(name, ..)| **name == *node.name) {
                Some((_, keys, _)) if keys.restored => return Err(Error::CredentialNeeded),
                Some((_, keys, plan)) => {
                    let entrance = Entrance::read(disk, (place, true), None, keys, self.options)?;
                    let mut child = entrance.enter(disk, self.options)?;
                    child.check_strict(self.options)?;
                    child.check_nothing_is_hidden()?;
                    child.values.progress.clone_from(&old.progress);
                    let mut table = new_table(Some(place.wallet_id), self.options, self.space)?;
                    plan.fill(&mut table, &child.anchor.table(keys, 1))?;
                    let mut values = self.copy(&child.values, plan, &mut table, depth + 1)?;
                    write_child(&table, &mut values, self.space)?;
                    let leftovers = child
                        .leftovers
                        .iter()
                        .flat_map(|it| it.blocks.iter().chain(&it.obsolete));
                    let old = child
                        .anchor
                        .spares()
                        .chain([BlockId::in_wallet(place.block)]);
                    old.chain(leftovers.copied())
                        .for_each(|it| self.space.release(it));
                    (place, outer) = (table.master.place, table.outer.0);
                }
                None => self.kept_a_child = true,
            }
            new.put_child(&node.name, node.metadata(), place, &outer, self.space)?;
        }
        directory.blocks().for_each(|it| self.space.release(it));
        Ok(new)
    }
}

impl Wallet {
    /// Encrypts everything again under new keys and seals it, atomically; then wipes the old
    /// blocks and [compacts](Self::compact). It needs room for a second copy meanwhile, and
    /// refuses a wallet that has a damaged entry.
    pub fn rekey(&mut self, plan: Rekey<'_>) -> Result<()> {
        self.check_may_change_keys(plan.wallet_key.as_ref())?;
        self.level.check_nothing_is_hidden()?;
        let only_recipients = plan.slots.iter().all(|(_, slot)| !slot.is_password());
        let outer = match &plan.wallet_key {
            Some(key) => key.clone(),
            None if only_recipients && !self.origin.is_child() => WalletKey::generate()?,
            None => self.keys.outer.clone(),
        };
        let old = self.slot_table();
        let mut table =
            SlotTable::generate(old.master.place, old.header.clone(), outer, old.kdf_limit)?;
        plan.fill(&mut table, &old)?;
        table.finish()?;
        let only_in_records =
            plan.wallet_key.is_none() && (self.keys.outer_only_in_records || only_recipients);
        check_outer_survives(&table, only_in_records)?;
        let mut keys = table
            .keys(self.keys.slot)
            .map_or_else(|| table.first_keys(), Ok)?;

        keys.outer_only_in_records = only_in_records;

        self.transact(|wallet| {
            wallet.level.discard_leftovers();
            let (Level { values, space, .. }, origin) = (&mut wallet.level, &wallet.origin);
            values.survey(space, Orphans::Free)?;
            values.remove_litter(space)?;
            values.remove_strays(space)?;
            space.mark_free_soiled();
            let mut copier = Copier {
                options: &origin.options,
                space,
                kept_a_child: false,
            };
            let mut new = copier.copy(values, &plan, &mut table, origin.parents.len())?;
            if !copier.kept_a_child && !origin.is_child() {
                space.release_committed();
            }
            new.progress = values.progress.take();
            drop(mem::replace(values, new));
            wallet.commit_table(table)
        })?;
        self.keys = keys;
        // The children's new blocks are foreign to this level, which only a new survey tells.
        self.level.reload();
        match self.compact() {
            // The keys are changed; the holes that are left will be reused.
            Ok(_) | Err(Error::DiskFull { .. }) => Ok(()),
            Err(cause) => Err(Error::Unfinished {
                cause: Box::new(cause),
            }),
        }
    }
}
