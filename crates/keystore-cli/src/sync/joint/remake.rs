//! Moves slots to other keys. That takes each one's credential, and may take the user's consent.

use anyhow::{Result, ensure};
use keystore_core::{NewSlot, SlotInfo};
use keystore_password::Password;

use super::{Means, key};
use crate::access::unlock::{Effort, Protection, Session, is_password_slot};
use crate::sync::halt::{Halt, Part};
use crate::sync::keychain::Question;

const SUSPECT: &str = "was added under keys that a rekey has retired";

/// A slot, and what it takes to make it again.
pub(super) type Opened = (SlotInfo, Protection);

pub(super) fn new_slot((slot, protection): &Opened) -> NewSlot<'_> {
    protection.slot().succeeding(slot)
}

/// What is known of some slots of one copy.
#[derive(Clone, Copy)]
pub(super) struct Origin<'a> {
    means: Means<'a>,
    pub owner: &'a Session,
    copy: &'static str,
    /// Added under keys that a rekey has retired, so perhaps by whoever that was to shut out.
    pub is_suspect: bool,
    /// Someone may have no other way in.
    pub is_vital: bool,
    /// A copy that has them too. An id can be claimed, so the password must open that as well.
    pub witness: Option<&'a Session>,
}

impl<'a> Origin<'a> {
    /// Of the target and of the source.
    pub(super) fn of_each(means: Means<'a>, owners: [&'a Session; 2]) -> [Self; 2] {
        [0, 1].map(|side| Self {
            means,
            owner: owners[side],
            copy: means.copies[side],
            is_suspect: false,
            is_vital: false,
            witness: None,
        })
    }

    pub(super) fn vital(self, is_vital: bool) -> Self {
        Self { is_vital, ..self }
    }

    pub(super) fn suspect(self, is_suspect: bool) -> Self {
        Self { is_suspect, ..self }
    }

    pub(super) fn witnessed_by(self, witness: &'a Session) -> Self {
        Self {
            witness: Some(witness),
            ..self
        }
    }

    fn name(self, slot: &SlotInfo) -> String {
        format!(
            "slot {} of {} copy of {}",
            slot.number(),
            self.copy,
            self.owner.title()
        )
    }

    fn describe(self, slot: &SlotInfo) -> String {
        format!(
            "{} ({})",
            self.name(slot),
            self.means.keys.opener.slot_row(slot)
        )
    }

    fn question(self, slot: &SlotInfo, text: String) -> Question {
        let about = (key(self.owner), slot.id());
        Question { text, about }
    }

    /// The first of `slots` that opens with a credential of this user's.
    pub(super) fn in_use(self, slots: &[SlotInfo]) -> Result<Option<&SlotInfo>> {
        if let Some(slot) = slots
            .iter()
            .find(|it| self.means.slot_in_use == Some(it.id()))
        {
            return Ok(Some(slot));
        }
        for slot in slots {
            if self.means.keys.password_of(self.owner, slot)?.is_some() {
                return Ok(Some(slot));
            }
        }
        Ok(None)
    }

    pub(super) fn confirm_lock_out(self, slot: &SlotInfo) -> Result<()> {
        ensure!(self.means.effort == Effort::Asking, Halt::NeedsPerson);
        let text = format!(
            "Each copy has removed a slot, and none that is known to be yours is left. Go on without {}?",
            self.describe(slot)
        );
        let is_yes = self.means.keys.confirm(self.question(slot, text))?;
        ensure!(is_yes, Halt::NoOwnSlotLeft(Part::of(self.owner)));
        Ok(())
    }

    fn is_witnessed(self, slot: &SlotInfo, protection: &Protection) -> Result<bool> {
        let (Some(witness), Protection::Password(password, _)) = (self.witness, protection) else {
            return Ok(self.witness.is_none());
        };
        let opened = witness.try_password(&Password::new(&**password)?)?;
        Ok(opened.map(|it| it.slot_id()).transpose()?.flatten() == Some(slot.id()))
    }
}

/// What the user is told of a plan's slots, and must agree to.
#[derive(Default)]
pub(super) struct Notices {
    pub warnings: Vec<String>,
    pub drops_one: bool,
    /// One for each vital slot that is dropped.
    pub questions: Vec<Question>,
}

impl Notices {
    pub(super) fn drop_slot(&mut self, origin: Origin<'_>, slot: &SlotInfo, reason: &str) {
        let what = origin.describe(slot);
        self.drops_one = true;
        self.warnings.push(format!(
            "{what} is dropped, since it {reason}; add it again if it is wanted"
        ));
        if origin.is_vital {
            let text =
                format!("Drop {what}, since it {reason}? Whoever has only that is locked out.");
            self.questions.push(origin.question(slot, text));
        }
    }

    /// Those of `slots` that can be made again, and may be. The others are dropped.
    pub(super) fn open_each(
        &mut self,
        origin: Origin<'_>,
        slots: Vec<SlotInfo>,
    ) -> Result<Vec<Opened>> {
        let mut opened = Vec::new();
        for slot in slots {
            ensure!(origin.means.effort == Effort::Asking, Halt::NeedsPerson);
            opened.extend(self.open(origin, &slot)?.map(|it| (slot, it)));
        }
        Ok(opened)
    }

    fn open(&mut self, origin: Origin<'_>, slot: &SlotInfo) -> Result<Option<Protection>> {
        let (keys, what) = (origin.means.keys, origin.describe(slot));
        let found = keys.password_of(origin.owner, slot)?;
        match &found {
            _ if !origin.is_suspect => {}
            Some(found) if found.was_given => self.warnings.push(format!(
                "{what}, which {SUSPECT}, gets the new keys, since you gave its password"
            )),
            // It takes typing the password for this very slot.
            None if is_password_slot(slot) => {}
            // A password that is at hand for another reason is no consent.
            _ => {
                let is_in_use = found.is_some() || origin.means.slot_in_use == Some(slot.id());
                let origin = origin.vital(origin.is_vital || is_in_use);
                ensure!(keys.has_person || !origin.is_vital, Halt::NeedsConsent);
                let text = format!("Give the new keys to {what}, which {SUSPECT}?");
                if !keys.confirm(origin.question(slot, text))? {
                    self.drop_slot(origin, slot, SUSPECT);
                    return Ok(None);
                }
            }
        }
        let protection = match found {
            Some(found) => Some(found.protection),
            None => keys.obtain_protection(origin.owner, slot, &origin.name(slot))?,
        };
        match protection {
            Some(it) if origin.is_witnessed(slot, &it)? => return Ok(Some(it)),
            Some(_) => self.drop_slot(origin, slot, "has another password in the other copy"),
            None => self.drop_slot(origin, slot, "cannot be moved to other keys"),
        }
        Ok(None)
    }
}
