//! Chooses the side that a merge goes into, and plans what it takes from the other.

use std::cmp::Ordering;
use std::collections::BTreeSet;

use anyhow::{Result, ensure};

use super::Syncer;
use super::heads::{Head, Heads, Standing};
use super::own::Own;
use super::side::Side;
use crate::access::slots::seen::{SlotId, seen_slots};
use crate::access::unlock::Effort;
use crate::sync::format::{Census, Marker};
use crate::sync::halt::Halt;
use crate::sync::joint::{self, Common, Joint, Means, share_wallet_key};
use crate::sync::merge::Past;
use crate::sync::transfer::{Local, Snapshot};

/// The side that the other is merged into. The result has its keys, and all its children's blocks.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Carrier {
    Theirs,
    Ours,
}

/// The side that needs nothing from the other, as it has all of its edits. Merging the two would
/// take what earlier merges did for changes, and those could go round two remotes for ever.
pub(super) fn prevailing(head: &Head, [ours, theirs]: [&Side; 2]) -> Result<Option<Carrier>> {
    let (own, other) = (&ours.marker.edits, &theirs.marker.edits);
    let order = match own.compare(other) {
        // One merge has dropped a slot, which may be all that this user has.
        Some(Ordering::Equal) if slots(ours)? != slots(theirs)? => None,
        order => order.map(|it| it.then(own.rank.cmp(&other.rank))),
    };
    Ok(match order {
        // It may be ahead all the same: of two rekeys that were each accepted, each follows the other.
        Some(Ordering::Greater) if ours.marker.has_had(head.snapshot.id.key) => Some(Carrier::Ours),
        Some(Ordering::Less | Ordering::Equal) if head.standing != Standing::Behind => {
            Some(Carrier::Theirs)
        }
        _ => None,
    })
}

fn slots(side: &Side) -> Result<BTreeSet<SlotId>> {
    Ok(side.session.slots()?.iter().map(|it| it.id()).collect())
}

fn slots_ever(side: &Side) -> Result<BTreeSet<SlotId>> {
    Ok(BTreeSet::from_iter(seen_slots(&side.session.read()?)?))
}

impl Syncer<'_, '_> {
    pub(super) fn plan_merge(
        &self,
        (own, heads, head): (&Own, &Heads, &Head),
        local: Local<'_>,
        [ours, theirs]: [&Side; 2],
        warnings: &mut Vec<String>,
    ) -> Result<(Carrier, Joint)> {
        let snapshot = &head.snapshot;
        let past = self.shared_past((own, heads, snapshot), local, &theirs.marker)?;
        if !own.marker.is_kin_of(&theirs.marker.origins) {
            self.check_stranger(own, head, [ours, theirs])?;
        }
        let planned = self.plan(head, [ours, theirs], &past)?;
        if past.bases.is_empty() && (!own.marker.is_new() || self.link.contact.last.is_some()) {
            warnings.push(format!(
                "the remote does not have what the wallet had in common with snapshot {}, so nothing \
                 was deleted: removed entries may be back, and changed ones in conflict",
                snapshot.id.short()
            ));
        }
        Ok(planned)
    }

    /// Copies that share no origin cannot know what the other removed before its first sync, so the
    /// result has only the carrier's slots.
    fn check_stranger(&self, own: &Own, head: &Head, [ours, theirs]: [&Side; 2]) -> Result<()> {
        let id = head.snapshot.id;
        let (our_slots, their_slots) = (slots(ours)?, slots(theirs)?);
        let ever_ours = slots_ever(ours)?;
        let has_added = !our_slots.is_subset(&slots_ever(theirs)?);
        let differ = has_added || !their_slots.is_subset(&ever_ours);
        if head.standing == Standing::Behind {
            // The user may have accepted its keys, and that is no word on slots.
            ensure!(!differ, Halt::SlotsAtOdds(id));
            return Ok(());
        }
        // After a change of password, the old slot would go as removed, and the new one as unknown.
        let has_removed = !(&ever_ours - &our_slots).is_disjoint(&their_slots);
        ensure!(!(has_added && has_removed), Halt::SlotsAtOdds(id));
        // Other machines would take the result from this one, and never know.
        let has_consent = own.marker.is_new() || self.choices.accepts(id);
        ensure!(!differ || has_consent, Halt::OtherSlots(id));
        if self.slot_in_use.is_none_or(|it| !their_slots.contains(&it)) {
            // It gets the remote's slots, so its owner must be able to open one of those.
            let key = (self.link.keys).unlock_front(&self.link.sealed(id)?, Effort::Asking)?;
            ensure!(key.is_some(), Halt::NeedsCredential(id));
        }
        Ok(())
    }

    fn common(
        &self,
        head: &Snapshot,
        [ours, theirs]: [&Marker; 2],
        past: &Past<Side>,
    ) -> Result<Common> {
        let both = ours.children.joined(&theirs.children);
        let revived_since = |sides: &[Side]| {
            let censuses = sides.iter().map(|it| &it.marker.children);
            Vec::from_iter(censuses.flat_map(|it| both.revived_since(it)))
        };
        let mut common = Common {
            census: (past.bases.iter())
                .fold(Census::default(), |all, it| all.joined(&it.marker.children)),
            revived_since_bases: revived_since(&past.bases),
            revived_since_forebears: revived_since(&past.forebears),
            past: past.map(|it| Ok(it.session.clone()))?,
            children: Vec::from_iter(past.bases.iter().flat_map(|it| it.children.clone())),
        };
        // A marker that names a snapshot is that one's, so its revivals are known without a base.
        if let Some(made) = ours.made
            && self.link.archive.includes(head, made)?
        {
            common.census = common.census.joined(&ours.children);
        }
        // After a pruning, this spares a machine the unlocking of children that it never changed.
        if past.bases.is_empty()
            && let Some(last) = self.remembered_ancestor(ours, head)?
        {
            common.children.clone_from(&last.children);
            common.census = common.census.joined(&last.census);
            // It stands in for a base, and is no better than one within a revived child.
            common.revived_since_bases = Vec::from_iter(both.revived_since(&last.census));
        }
        Ok(common)
    }

    /// A carrier that needs less is worth more than the preferred one.
    fn plan(
        &self,
        head: &Head,
        [ours, theirs]: [&Side; 2],
        past: &Past<Side>,
    ) -> Result<(Carrier, Joint)> {
        let keys = &self.link.keys;
        let are_kin = ours.marker.is_kin_of(&theirs.marker.origins);
        let carriers = carriers(head.standing, [ours, theirs], &past.bases)?;
        let common = self.common(&head.snapshot, [&ours.marker, &theirs.marker], past)?;
        let (mut obstacle, mut risky) = (Halt::LockedChild.into(), Vec::new());
        for (effort, may_rekey) in [
            (Effort::None, false),
            (keys.effort, false),
            (keys.effort, true),
        ] {
            let mut lossy = None;
            for &carrier in carriers {
                let (mut sides, mut copies) = ([ours, theirs], ["this machine's", "the remote's"]);
                if carrier == Carrier::Theirs {
                    sides.reverse();
                    copies.reverse();
                }
                let means = Means {
                    keys,
                    effort,
                    may_rekey,
                    copies,
                    slot_in_use: self.slot_in_use,
                };
                match Joint::plan(means, sides.map(Side::state), &common, are_kin) {
                    Ok(joint) if !joint.questions().is_empty() => risky.push((carrier, joint)),
                    Ok(joint) if joint.drops_a_slot() => lossy = lossy.or(Some((carrier, joint))),
                    Ok(joint) => return Ok((carrier, joint)),
                    Err(error) if joint::is_obstacle(&error) => obstacle = error,
                    Err(error) => return Err(error),
                }
            }
            if let Some(planned) = lossy {
                return Ok(planned);
            }
        }
        let (carrier, joint) =
            (risky.into_iter().min_by_key(|(_, it)| it.questions().len())).ok_or(obstacle)?;
        for question in joint.questions() {
            ensure!(keys.confirm(question)?, Halt::WouldLockOut);
        }
        Ok((carrier, joint))
    }
}

/// Those that may carry a merge, the preferred one first. With theirs, the result shares the most
/// blocks with what the others have.
fn carriers(
    standing: Standing,
    [ours, theirs]: [&Side; 2],
    bases: &[Side],
) -> Result<&'static [Carrier]> {
    Ok(match standing {
        Standing::Behind => &[Carrier::Ours],
        Standing::Ahead => &[Carrier::Theirs],
        Standing::Level if !ours.marker.is_kin_of(&theirs.marker.origins) => &[Carrier::Theirs],
        Standing::Level if share_wallet_key(&ours.session, &theirs.session)? => {
            &[Carrier::Theirs, Carrier::Ours]
        }
        Standing::Level => match bases.first() {
            Some(base) if share_wallet_key(&base.session, &theirs.session)? => &[Carrier::Ours],
            _ => &[Carrier::Theirs],
        },
    })
}
