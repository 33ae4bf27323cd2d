//! Merges the slots of one wallet or child. A slot that either side has had and has no more is
//! removed, and any other that the source has is added.

use anyhow::{Context as _, Result, bail, ensure};
use keystore_core::{Error, NewSlot, Rekey, SlotChanges, SlotInfo, limits};
use keystore_password::Password;

use super::{Means, ids, share_wallet_key};
use crate::access::slots::seen::{SlotId, note_slots, seen_slots};
use crate::access::unlock::{Effort, Protection, Session, is_password_slot};
use crate::sync::halt::Halt;
use crate::sync::transfer::Key;

#[derive(Clone, Copy)]
pub(super) enum Seen<'a> {
    /// Both have had these slots, besides those that each has noted.
    Also(&'a [SlotId]),
    /// Only what each has noted, which an older tool does not do.
    Noted,
    /// An added slot cannot be told from a removed one, so none is added.
    Unknown,
}

/// A slot, and what it takes to make it again.
type Opened = (SlotInfo, Protection);

fn new_slot((slot, protection): &Opened) -> NewSlot<'_> {
    protection.slot().succeeding(slot)
}

#[derive(Default)]
pub(super) struct SlotPlan {
    /// All that the source has had.
    seen: Vec<SlotId>,
    removed: Vec<SlotId>,
    adopted: Vec<SlotId>,
    /// A slot holds the keys, so under other keys it has to be made again.
    remade: Vec<Opened>,
    /// The target through a credential, which that takes.
    authorised: Option<Session>,
    /// The target's slots that stay, if it gets new keys.
    renewed: Option<Vec<Opened>>,
    pub drops_one: bool,
    warnings: Vec<String>,
}

impl SlotPlan {
    /// If the target's keys are `retired`, since the source has left them, it gets new ones too.
    pub(super) fn new(
        means: Means<'_>,
        target: Option<&Session>,
        source: &Session,
        (seen, retired): (Seen<'_>, bool),
    ) -> Result<Self> {
        let (mut plan, theirs) = (Self::default(), source.slots()?);
        plan.seen = seen_slots(&source.read()?)?;
        let Some(target) = target else {
            plan.remade = plan.open_each(means, source, &theirs)?;
            ensure!(!plan.remade.is_empty(), Halt::LockedChild);
            return Ok(plan);
        };
        let own = target.slots()?;
        let (own_ids, their_ids) = (ids(&own), ids(&theirs));
        let mut added = Vec::from_iter(theirs.into_iter().filter(|it| !own_ids.contains(&it.id())));
        let mut by_target = seen_slots(&target.read()?)?;
        if let Seen::Also(by_both) = seen {
            by_target.extend(by_both);
            plan.seen.extend(by_both);
        }
        added.retain(|slot| !by_target.contains(&slot.id()));
        let lacking = own.iter().filter(|it| !their_ids.contains(&it.id()));
        let (removed, only_here): (Vec<_>, Vec<_>) =
            lacking.partition(|it| plan.seen.contains(&it.id()));
        plan.removed.extend(removed.iter().map(|it| it.id()));
        if matches!(seen, Seen::Unknown) {
            for slot in std::mem::take(&mut added) {
                plan.drop_slot(
                    means,
                    source,
                    &slot,
                    "nothing shows that it was not removed",
                );
            }
        }
        let is_same_key = Key::of(target.keys()).id == Key::of(source.keys()).id;
        // A rekey by akt 0.1 gives every slot another id.
        let is_renamed = !is_same_key
            && only_here.len() == own.len()
            && plan.seen.iter().any(|id| !their_ids.contains(id));
        let is_unsure = !matches!(seen, Seen::Also(_)) && only_here.len() + added.len() > 0;
        if is_unsure || is_renamed {
            plan.warn(format!(
                "nothing shows which slots of {} were removed, so one may be back; check 'akt info'",
                target.title()
            ));
        }
        // The slots past the seventh do not depend on the wallet key.
        let is_portable =
            |it: &mut SlotInfo| is_same_key && usize::from(it.number()) > limits::SLOTS;
        plan.adopted = Vec::from_iter(added.extract_if(.., is_portable).map(|it| it.id()));
        if is_same_key && share_wallet_key(target, source)? {
            plan.adopted.extend(ids(&added));
        } else {
            // A wallet of recipients alone has outer keys that no password comes with.
            let is_public = target.read()?.wallet_key().is_default();
            if !(target.is_child() || is_public || own.iter().any(is_password_slot)) {
                for slot in Vec::from_iter(added.extract_if(.., |it| is_password_slot(it))) {
                    plan.drop_slot(
                        means,
                        source,
                        &slot,
                        "it was added under another wallet key",
                    );
                }
            }
            if !is_same_key && !retired {
                plan.drop_unconfirmed(means, source, &mut added)?;
            }
            plan.remade = plan.open_each(means, source, &added)?;
        }
        if !is_same_key && !plan.removed.is_empty() {
            plan.warn(format!(
                "a slot of {} was removed while another machine rekeyed it, so its credential \
                 could get the new keys; run 'akt rekey' once more",
                target.title()
            ));
        }
        // Nobody reads the warnings of a sync in the background.
        let is_routine = plan.warnings.is_empty() && plan.remade.is_empty();
        ensure!(
            is_routine || means.effort == Effort::Asking,
            Halt::NeedsPerson
        );
        let count = own.len() - plan.removed.len() + plan.adopted.len() + plan.remade.len();
        ensure!(count > 0, Halt::NoSlotLeft);
        if retired {
            plan.renew(means, target, &their_ids)?;
        }
        if retired || !plan.remade.is_empty() {
            plan.authorised = means.keys.with_password(target)?;
        }
        Ok(plan)
    }

    pub(super) fn warn(&mut self, warning: String) {
        self.warnings.push(warning);
    }

    fn drop_slot(&mut self, means: Means<'_>, owner: &Session, slot: &SlotInfo, reason: &str) {
        self.drops_one = true;
        self.warn(format!(
            "slot {} of one copy of {} ({}) is dropped, since {reason}; add it again if it is wanted",
            slot.number(),
            owner.title(),
            means.keys.opener.slot_row(slot)
        ));
    }

    /// Whoever the rekey was to shut out could have added a slot under the old keys, also with a
    /// password that is at hand for another reason.
    fn drop_unconfirmed(
        &mut self,
        means: Means<'_>,
        owner: &Session,
        added: &mut Vec<SlotInfo>,
    ) -> Result<()> {
        let keys = means.keys;
        for slot in std::mem::take(added) {
            ensure!(means.effort == Effort::Asking, Halt::NeedsPerson);
            let (number, row) = (slot.number(), keys.opener.slot_row(&slot));
            let what = format!(
                "slot {number} of one copy of {} ({row}), which was added under keys that a rekey has retired",
                owner.title()
            );
            let is_password = is_password_slot(&slot);
            let stays = if is_password && keys.was_given(owner, &slot)? {
                self.warn(format!(
                    "{what}, gets the new keys, since you gave its password"
                ));
                true
            } else if is_password && !keys.has_password_of(owner, &slot)? {
                // It takes typing the password for this very slot.
                true
            } else {
                // Dropping it could lock this user out.
                let is_in_use = is_password || owner.keys().slot() == number;
                ensure!(keys.has_person || !is_in_use, Halt::NeedsConsent);
                keys.confirm(format!("Give the new keys to {what}?"))?
            };
            match stays {
                true => added.push(slot),
                false => self.drop_slot(
                    means,
                    owner,
                    &slot,
                    "it was added under keys that a rekey has retired",
                ),
            }
        }
        Ok(())
    }

    fn open_each(
        &mut self,
        means: Means<'_>,
        owner: &Session,
        slots: &[SlotInfo],
    ) -> Result<Vec<Opened>> {
        ensure!(
            slots.is_empty() || means.effort == Effort::Asking,
            Halt::NeedsPerson
        );
        let mut opened = Vec::new();
        for slot in slots {
            match means.keys.protection_of(owner, slot)? {
                Some(protection) => opened.push((slot.clone(), protection)),
                None => self.drop_slot(means, owner, slot, "it cannot be moved to other keys"),
            }
        }
        Ok(opened)
    }

    fn renew(&mut self, means: Means<'_>, target: &Session, in_source: &[SlotId]) -> Result<()> {
        let mut staying = target.slots()?;
        staying.retain(|slot| !self.removed.contains(&slot.id()));
        let mut added = Vec::from_iter(staying.extract_if(.., |it| !in_source.contains(&it.id())));
        self.drop_unconfirmed(means, target, &mut added)?;
        staying.append(&mut added);
        let renewed = self.open_each(means, target, &staying)?;
        ensure!(renewed.len() + self.remade.len() > 0, Halt::LockedChild);
        self.renewed = Some(renewed);
        Ok(())
    }

    /// Makes the child with its first slot.
    pub(super) fn make_child(&mut self, parent: &Session, name: &[u8]) -> Result<Session> {
        ensure!(!self.remade.is_empty(), Halt::LockedChild);
        let first = self.remade.remove(0);
        let mut transaction = parent.write()?.into_transaction()?;
        transaction.add_child(name, new_slot(&first))?;
        transaction.commit()?;
        let Protection::Password(password, _) = &first.1 else {
            bail!(Halt::LockedChild);
        };
        parent
            .child_with(name, &Password::new(&**password)?)?
            .context(Halt::LockedChild)
    }

    pub(super) fn apply(
        self,
        target: &Session,
        source: &Session,
        warnings: &mut Vec<String>,
    ) -> Result<()> {
        warnings.extend(self.warnings);
        let mut transaction = target.write()?.into_transaction()?;
        note_slots(&mut transaction, &self.seen)?;
        transaction.commit()?;
        let write = || self.authorised.as_ref().unwrap_or(target).write();
        let changed = if let Some(renewed) = &self.renewed {
            let taken: Vec<_> = renewed.iter().map(|(slot, _)| slot.number()).collect();
            let free = (1..=u8::MAX).filter(|number| !taken.contains(number));
            let slots = taken
                .iter()
                .copied()
                .chain(free)
                .zip(renewed.iter().chain(&self.remade));
            write()?.rekey(slots.fold(Rekey::new(), |rekey, (number, it)| {
                rekey.slot(number, new_slot(it))
            }))
        } else if self.removed.len() + self.adopted.len() + self.remade.len() > 0 {
            let (other, removed) = (source.read()?, self.removed.iter().copied());
            let changes = removed.fold(SlotChanges::new(), SlotChanges::remove_id);
            let changes = self
                .adopted
                .iter()
                .fold(changes, |it, id| it.adopt(&other, *id));
            write()?.change_slots(
                self.remade
                    .iter()
                    .map(new_slot)
                    .fold(changes, SlotChanges::add),
            )
        } else {
            Ok(())
        };
        match changed {
            Err(Error::NoFreeSlot | Error::HeaderFull) => Err(Halt::TooManySlots.into()),
            Err(Error::CredentialNeeded) => Err(Halt::NeedsPerson.into()),
            changed => Ok(changed?),
        }
    }
}
