//! Moves slots to other keys. That takes each one's credential, and may take the user's consent.

use anyhow::{Result, ensure};
use keystore_core::{NewSlot, SlotInfo};
use keystore_password::Password;

use super::Means;
use crate::access::unlock::{Effort, Protection, Session, is_password_slot};
use crate::sync::halt::Halt;
use crate::sync::keychain::Found;

/// A slot, and what it takes to make it again.
pub(super) type Opened = (SlotInfo, Protection);

pub(super) fn new_slot((slot, protection): &Opened) -> NewSlot<'_> {
    protection.slot().succeeding(slot)
}

/// What is known of the slots that are moved.
#[derive(Clone, Copy)]
pub(super) struct Origin<'a> {
    pub owner: &'a Session,
    /// Added under keys that a rekey has retired, so perhaps by whoever that was to shut out.
    pub is_suspect: bool,
    /// Someone may have no other way in.
    pub is_vital: bool,
    /// A copy that has them too. An id can be claimed, so the password must open that as well.
    pub witness: Option<&'a Session>,
}

/// What the user is told of a plan's slots, and must agree to.
#[derive(Default)]
pub(super) struct Notices {
    pub warnings: Vec<String>,
    pub drops_one: bool,
    /// One for each vital slot that is dropped.
    pub questions: Vec<String>,
}

fn describe(means: Means<'_>, owner: &Session, slot: &SlotInfo) -> String {
    let (number, row) = (slot.number(), means.keys.opener.slot_row(slot));
    format!("slot {number} of one copy of {} ({row})", owner.title())
}

impl Notices {
    pub(super) fn drop_slot(
        &mut self,
        means: Means<'_>,
        origin: Origin<'_>,
        slot: &SlotInfo,
        reason: &str,
    ) {
        let what = describe(means, origin.owner, slot);
        self.drops_one = true;
        self.warnings.push(format!(
            "{what} is dropped, since {reason}; add it again if it is wanted"
        ));
        if origin.is_vital {
            self.questions.push(format!(
                "Drop {what}, since {reason}? Whoever has only that is locked out."
            ));
        }
    }

    /// Those of `slots` that can be made again, and may be. The others are dropped.
    pub(super) fn open_each(
        &mut self,
        means: Means<'_>,
        origin: Origin<'_>,
        slots: Vec<SlotInfo>,
    ) -> Result<Vec<Opened>> {
        let (keys, mut opened) = (means.keys, Vec::new());
        for slot in slots {
            ensure!(means.effort == Effort::Asking, Halt::NeedsPerson);
            let found = keys.password_of(origin.owner, &slot)?;
            if origin.is_suspect && !self.is_wanted(means, origin, &slot, found.as_ref())? {
                let answered = Origin {
                    is_vital: false,
                    ..origin
                };
                self.drop_slot(
                    means,
                    answered,
                    &slot,
                    "it was added under keys that a rekey has retired",
                );
                continue;
            }
            let protection = match found {
                Some(found) => Some(found.protection),
                None => keys.obtain_protection(origin.owner, &slot)?,
            };
            match protection {
                Some(it) if is_witnessed(origin, &slot, &it)? => opened.push((slot, it)),
                Some(_) => self.drop_slot(
                    means,
                    origin,
                    &slot,
                    "the other copy has another password in it",
                ),
                None => self.drop_slot(means, origin, &slot, "it cannot be moved to other keys"),
            }
        }
        Ok(opened)
    }

    /// A password that is at hand for another reason is no consent.
    fn is_wanted(
        &mut self,
        means: Means<'_>,
        origin: Origin<'_>,
        slot: &SlotInfo,
        found: Option<&Found>,
    ) -> Result<bool> {
        let what = describe(means, origin.owner, slot)
            + ", which was added under keys that a rekey has retired";
        match found {
            Some(found) if found.was_given => {
                self.warnings.push(format!(
                    "{what}, gets the new keys, since you gave its password"
                ));
                Ok(true)
            }
            // It takes typing the password for this very slot.
            None if is_password_slot(slot) => Ok(true),
            _ => {
                // Dropping it could lock this user out.
                let is_needed = origin.is_vital
                    || found.is_some()
                    || origin.owner.keys().slot() == slot.number();
                ensure!(means.keys.has_person || !is_needed, Halt::NeedsConsent);
                means.keys.confirm(format!("Give the new keys to {what}?"))
            }
        }
    }
}

fn is_witnessed(origin: Origin<'_>, slot: &SlotInfo, protection: &Protection) -> Result<bool> {
    let (Some(witness), Protection::Password(password, _)) = (origin.witness, protection) else {
        return Ok(origin.witness.is_none());
    };
    let opened = witness.try_password(&Password::new(&**password)?)?;
    Ok(opened.map(|it| it.slot_id()).transpose()?.flatten() == Some(slot.id()))
}
