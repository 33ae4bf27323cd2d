//! Merges the slots of one wallet or child. A slot that either side has had and has no more is
//! removed, and any other that the source has is added.

use anyhow::{Context as _, Result, bail, ensure};
use keystore_core::{Error, Rekey, SlotChanges, SlotInfo, limits};
use keystore_password::Password;

use super::remake::{Notices, Opened, Origin, new_slot};
use super::{Means, ids, share_wallet_key};
use crate::access::slots::seen::{SlotId, note_slots, seen_slots};
use crate::access::unlock::{Effort, Protection, Session, is_password_slot};
use crate::sync::halt::{Halt, Part};

#[derive(Clone, Copy)]
pub(super) enum Seen<'a> {
    /// Both have had these slots, besides those that each has noted.
    Also(&'a [SlotId]),
    /// Only what each has noted, which an older tool does not do.
    Noted,
    /// An added slot cannot be told from a removed one, so none is added.
    Unknown,
}

/// Whose keys a rekey may have left behind. If the target's, it gets new ones.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Retired {
    /// They have the same.
    Neither,
    Source,
    Target,
    Both,
}

impl Retired {
    pub(super) fn has_target(self) -> bool {
        matches!(self, Self::Target | Self::Both)
    }

    fn has_source(self) -> bool {
        matches!(self, Self::Source | Self::Both)
    }
}

/// The slots of one copy, by what the other copy knows of them.
#[derive(Default)]
struct Sorted {
    shared: Vec<SlotInfo>,
    added: Vec<SlotInfo>,
    removed_by_other: Vec<SlotInfo>,
}

impl Sorted {
    fn new(own: &[SlotInfo], (other, seen_by_other): (&[SlotInfo], &[SlotId])) -> Self {
        let (mut sorted, other) = (Self::default(), ids(other));
        for slot in own {
            match slot.id() {
                id if other.contains(&id) => sorted.shared.push(slot.clone()),
                id if seen_by_other.contains(&id) => sorted.removed_by_other.push(slot.clone()),
                _ => sorted.added.push(slot.clone()),
            }
        }
        sorted
    }
}

/// Each copy may have removed a slot, counting on one that the other has removed.
fn guard_crossed_removals([own, theirs]: [(&Sorted, Origin<'_>); 2]) -> Result<()> {
    let (sides, shared) = ([own, theirs], (&own.0.shared, own.1));
    let staying = [shared, (&own.0.added, own.1), (&theirs.0.added, theirs.1)];
    if sides.iter().any(|(it, _)| it.removed_by_other.is_empty())
        || staying.iter().all(|(it, _)| it.is_empty())
    {
        return Ok(());
    }
    for (slots, origin) in staying {
        if origin.in_use(slots)?.is_some() {
            return Ok(());
        }
    }
    for (sorted, origin) in sides {
        if let Some(slot) = origin.in_use(&sorted.removed_by_other)? {
            return origin.confirm_lock_out(slot);
        }
    }
    // The agent's keys opened it, and those do not tell by which slot.
    let slot = own.0.removed_by_other.first();
    slot.map_or(Ok(()), |slot| own.1.confirm_lock_out(slot))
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
    pub notices: Notices,
}

impl SlotPlan {
    /// For a child that the target lacks.
    pub(super) fn for_copy_of(means: Means<'_>, source: &Session) -> Result<Self> {
        let [_, origin] = Origin::of_each(means, [source; 2]);
        let mut plan = Self::default();
        plan.remade = plan
            .notices
            .open_each(origin.vital(true), source.slots()?)?;
        ensure!(!plan.remade.is_empty(), Halt::LockedChild);
        plan.seen = seen_slots(&source.read()?)?;
        Ok(plan)
    }

    pub(super) fn new(
        means: Means<'_>,
        [target, source]: [&Session; 2],
        seen: Seen<'_>,
        retired: Retired,
    ) -> Result<Self> {
        let (mut by_target, mut by_source) =
            (seen_slots(&target.read()?)?, seen_slots(&source.read()?)?);
        if let Seen::Also(by_both) = seen {
            by_target.extend(by_both);
            by_source.extend(by_both);
        }
        let (in_target, in_source) = (target.slots()?, source.slots()?);
        let own = Sorted::new(&in_target, (&in_source, &by_source));
        let mut theirs = Sorted::new(&in_source, (&in_target, &by_target));
        let mut plan = Self {
            seen: by_source,
            removed: ids(&own.removed_by_other),
            ..Self::default()
        };
        let [of_target, of_source] = Origin::of_each(means, [target, source]);
        if matches!(seen, Seen::Unknown) {
            for slot in theirs.added.drain(..) {
                plan.notices
                    .drop_slot(of_source, &slot, "may have been removed before any sync");
            }
        }
        // A rekey by akt 0.1 gives every slot another id.
        let is_renamed = retired != Retired::Neither
            && own.added.len() == in_target.len()
            && plan.seen.iter().any(|id| !ids(&in_source).contains(id));
        let is_unsure = !matches!(seen, Seen::Also(_)) && own.added.len() + theirs.added.len() > 0;
        if is_unsure || is_renamed {
            plan.notices.warnings.push(format!(
                "nothing shows which slots of {} were removed, so one may be back; check 'akt info'",
                target.title()
            ));
        }
        guard_crossed_removals([(&own, of_target), (&theirs, of_source)])?;
        // What a copy adds may stand for a slot that it removed, as a changed password does.
        let is_in_neither =
            |id: &SlotId| in_target.iter().chain(&in_source).all(|it| it.id() != *id);
        let have_both_removed = match seen {
            Seen::Also(in_bases) if !in_bases.is_empty() => in_bases.iter().any(is_in_neither),
            _ => (plan.seen.iter().filter(|it| is_in_neither(it))).any(|it| by_target.contains(it)),
        };
        let [is_own_vital, is_theirs_vital] =
            [&theirs, &own].map(|other| have_both_removed || !other.removed_by_other.is_empty());
        let of_added = of_source
            .suspect(retired.has_source())
            .vital(is_theirs_vital);
        plan.add(
            target,
            (theirs.added, of_added),
            retired == Retired::Neither,
        )?;
        if retired == Retired::Source && !plan.removed.is_empty() {
            plan.notices.warnings.push(format!(
                "a slot of {} was removed while another machine rekeyed it, so its credential \
                 could get the new keys; run 'akt rekey' once more",
                target.title()
            ));
        }
        // Nobody reads the warnings of a sync in the background.
        ensure!(
            plan.notices.warnings.is_empty() || means.effort == Effort::Asking,
            Halt::NeedsPerson
        );
        let mut staying = own.shared.len() + own.added.len();
        if retired.has_target() {
            let of_shared = of_target.vital(true).witnessed_by(source);
            let mut renewed = plan.notices.open_each(of_shared, own.shared)?;
            let of_added = of_target.suspect(true).vital(is_own_vital);
            renewed.extend(plan.notices.open_each(of_added, own.added)?);
            ensure!(
                staying == 0 || renewed.len() + plan.remade.len() > 0,
                Halt::LockedChild
            );
            staying = renewed.len();
            plan.renewed = Some(renewed);
        }
        let count = staying + plan.adopted.len() + plan.remade.len();
        ensure!(count > 0, Halt::NoSlotLeft(Part::of(target)));
        if plan.renewed.is_some() || !plan.remade.is_empty() {
            plan.authorised = means.keys.with_password(target)?;
        }
        Ok(plan)
    }

    /// Adopts the source's new slots as they are where the keys allow it, and else makes them again.
    fn add(
        &mut self,
        target: &Session,
        (mut added, origin): (Vec<SlotInfo>, Origin<'_>),
        is_same_key: bool,
    ) -> Result<()> {
        let has_same_outer = is_same_key && share_wallet_key(target, origin.owner)?;
        // The slots past the seventh do not depend on the wallet key.
        let is_portable = |it: &mut SlotInfo| {
            has_same_outer || (is_same_key && usize::from(it.number()) > limits::SLOTS)
        };
        self.adopted = Vec::from_iter(added.extract_if(.., is_portable).map(|it| it.id()));
        // A wallet of recipients alone has outer keys that no password comes with.
        let is_public = target.read()?.wallet_key().is_default();
        if !(target.is_child() || is_public || target.slots()?.iter().any(is_password_slot)) {
            for slot in added.extract_if(.., |it| is_password_slot(it)) {
                (self.notices).drop_slot(origin, &slot, "was added under another wallet key");
            }
        }
        self.remade = self.notices.open_each(origin, added)?;
        Ok(())
    }

    /// Makes the child with its first slot.
    pub(super) fn make_child(
        &mut self,
        parent: &Session,
        name: &[u8],
        former_id: Option<u32>,
    ) -> Result<Session> {
        ensure!(!self.remade.is_empty(), Halt::LockedChild);
        let first = self.remade.remove(0);
        let mut transaction = parent.write()?.into_transaction()?;
        transaction.add_child_after(name, new_slot(&first), former_id)?;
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
        warnings.extend(self.notices.warnings);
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
            Err(Error::NoFreeSlot | Error::HeaderFull) => {
                Err(Halt::TooManySlots(Part::of(target)).into())
            }
            Err(Error::CredentialNeeded) => Err(Halt::NeedsPerson.into()),
            changed => Ok(changed?),
        }
    }
}
