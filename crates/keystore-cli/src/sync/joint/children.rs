//! Finds the children that a merge must go into. The target's are in the result as they are, so
//! only those that the source has changed need unlocking.

use anyhow::{Result, anyhow, ensure};

use super::level::{Level, keep};
use super::lineup::{Child, Earlier, Lineup, Pair, children_of};
use super::slots::{Retired, Seen, SlotPlan};
use super::{Common, Joint, Means, State, is_obstacle, key, slots_by_base};
use crate::access::slots::seen::{SlotId, seen_slots};
use crate::access::unlock::{Effort, Session};
use crate::sync::format::{ChildDigest, KeyId, lasting_id};
use crate::sync::halt::Halt;
use crate::sync::merge::Past;
use crate::terminal::escape::escape;

/// Takes one `id` out of `ids`, and returns whether there was one.
fn take(ids: &mut Vec<u32>, id: u32) -> bool {
    let place = ids.iter().position(|it| *it == id);
    place.map(|place| ids.swap_remove(place)).is_some()
}

/// The ids of the children of `state` that are not among the `known`.
fn changed(state: State<'_>, known: &[ChildDigest]) -> Vec<u32> {
    let changed = state.children.iter().filter(|it| !known.contains(it));
    changed.map(|it| it.id).collect()
}

/// Whether two children are copies of one. Merging two that only share a name would put secrets
/// under another password.
fn are_kin(one: &Session, other: &Session, slots_by_base: &[Vec<SlotId>]) -> Result<bool> {
    let (own, theirs) = (seen_slots(&one.read()?)?, seen_slots(&other.read()?)?);
    let shares = |one: &[SlotId], other: &[SlotId]| one.iter().any(|id| other.contains(id));
    Ok(key(one) == key(other)
        || shares(&own, &theirs)
        || (slots_by_base.iter()).any(|seen| shares(&own, seen) && shares(&theirs, seen)))
}

/// Only a base shows that one copy's keys followed from the other's. Otherwise either may be known
/// to whoever the other was to shut out.
fn retired(target: &Session, source: &Session, of_bases: &[KeyId]) -> Retired {
    let [target, source] = [target, source].map(key);
    match [target, source].map(|it| of_bases.contains(&it)) {
        _ if target == source => Retired::Neither,
        [false, true] => Retired::Source,
        [true, false] => Retired::Target,
        _ => Retired::Both,
    }
}

/// Ids tell what changed at any depth, and names only show inside a wallet that is unlocked.
pub(super) struct Planner<'a> {
    means: Means<'a>,
    roots: ([State<'a>; 2], &'a Common),
    /// What the source changed, and has not been found yet.
    wanted: Vec<u32>,
    /// The same for the target.
    changed_in_target: Vec<u32>,
    changed_in_source: Vec<u32>,
    /// What the source has and the target has not, and has not been found yet.
    differing: Vec<u32>,
    /// The lasting ids of the children in which one of those was found, at any depth.
    unequal: Vec<u32>,
    /// Whether a child was passed over that may hold one of `wanted`.
    has_skipped: bool,
}

impl<'a> Planner<'a> {
    pub(super) fn new(means: Means<'a>, sides: [State<'a>; 2], common: &'a Common) -> Self {
        let [target, source] = sides;
        Self {
            means,
            roots: (sides, common),
            wanted: changed(source, &[&common.children, target.children].concat()),
            changed_in_target: changed(target, &common.children),
            changed_in_source: changed(source, &common.children),
            differing: changed(source, target.children),
            unequal: Vec::new(),
            has_skipped: false,
        }
    }

    pub(super) fn plan(mut self, slots: SlotPlan) -> Result<Joint> {
        let ([target, source], common) = self.roots;
        let (target, source) = (target.session.clone(), source.session.clone());
        let mut joint = self.level(Joint::new(Some(target), source, common.past.clone(), slots))?;
        // If every child was looked into, what is left are blocks of a removed one.
        ensure!(
            self.wanted.is_empty() || !self.has_skipped,
            Halt::LockedChild
        );
        joint.revived.extend(self.revived_apart(&joint));
        Ok(joint)
    }

    /// Children that both sides have revived, and whose source's copy may be dropped as unchanged.
    /// The target's need not descend from it, so a base that has it must count no more.
    fn revived_apart(&self, joint: &Joint) -> Vec<u32> {
        let ([target, source], common) = self.roots;
        let is_apart = |id: &u32| {
            let may_differ = !self.differing.is_empty() || self.unequal.contains(id);
            source.census.revivals(*id) >= target.census.revivals(*id)
                && may_differ
                && !joint.goes_into(*id)
        };
        Vec::from_iter((target.census.revived_since(&common.census)).filter(is_apart))
    }

    fn level(&mut self, joint: Joint) -> Result<Joint> {
        let lineup = &Lineup::new(joint.target.as_ref(), &joint.source, &joint.past.bases)?;
        let changed = (lineup.target.iter()).filter(|it| take(&mut self.changed_in_target, it.id));
        let changed = Vec::from_iter(changed.map(|it| &it.name));
        let mut pairs = Vec::from_iter(lineup.pairs().into_iter().map(|pair| {
            let id = pair.source.id;
            let seems_known =
                lineup.may_equal_leftovers(pair, self.roots.0[0].children, self.roots.1);
            let differs = take(&mut self.differing, id) || seems_known;
            self.unequal.extend(differs.then_some(lasting_id(id)));
            // Without a base, any difference counts.
            let is_wanted = take(&mut self.wanted, id) || (differs && joint.is_revived);
            (pair, is_wanted || seems_known)
        }));
        let mut level = Level::new(joint, lineup);
        // A difference that is found elsewhere need not be sought in all that a revived child holds.
        pairs.sort_by_key(|(it, _)| it.source.is_among(&self.roots.1.revived_since_bases));
        for (pair, is_wanted) in pairs {
            let is_joined = self.place(&mut level, pair, is_wanted)?;
            if let Some(target) = pair.target.filter(|_| is_joined) {
                level.join(pair.source, target);
            }
        }
        // A change that has not been placed may be deep inside any of them.
        let are_all_placed = self.changed_in_target.is_empty();
        Ok(level.finish(self.roots.0, |it| {
            are_all_placed && lineup.is_in_every_base(it) && !changed.contains(&&it.name)
        }))
    }

    /// Goes into a child of the source if need be. Returns false if it has to be made anew.
    fn place(&mut self, level: &mut Level<'_>, pair: Pair<'_>, is_wanted: bool) -> Result<bool> {
        let (child, Level { joint, lineup, .. }) = (pair.source, level);
        let is_as_before = !self.changed_in_source.contains(&child.id);
        let is_placed = pair.target.is_some_and(|it| it.has_id_of(child))
            || lineup.is_in_a_base(child)
            || (joint.past.bases.is_empty() && is_as_before);
        let is_needed = is_wanted
            || !is_placed
            || joint.target.is_none()
            || (joint.is_revived && !self.differing.is_empty());
        if !is_needed && self.wanted.is_empty() {
            return Ok(true);
        }
        let (wanted, differing) = (self.wanted.clone(), self.differing.clone());
        let entered = self.enter(joint, lineup, pair);
        if self.differing.len() < differing.len() {
            self.unequal.push(lasting_id(child.id));
        }
        match entered {
            Ok(inner) if is_needed || inner.is_revived || self.wanted.len() < wanted.len() => {
                let is_joined = inner.target.is_some();
                if !is_joined {
                    let [target, source] = self.roots.0;
                    keep(joint, lineup, child, [source, target]);
                }
                joint.children.push((child.clone(), inner));
                Ok(is_joined)
            }
            Ok(_) => Ok(true),
            Err(error) if !is_needed && is_obstacle(&error) => {
                (self.wanted, self.differing, self.has_skipped) = (wanted, differing, true);
                Ok(true)
            }
            Err(error) => Err(error),
        }
    }

    /// The child in each of the `earlier` states with its place, or `None` where it does not open or is another.
    fn within(
        &self,
        earlier: &[Session],
        (lineup, copies, sides): (&Lineup, [&Child; 2], [&Session; 2]),
        are_bases: bool,
    ) -> Result<Vec<(usize, Option<Session>)>> {
        let (Means { keys, effort, .. }, mut all) = (self.means, Vec::new());
        for (place, state) in earlier.iter().enumerate() {
            let opened = match lineup.among(copies, &children_of(state)?) {
                Earlier::Is(child) => keys.child(state, &child.name, effort.min(Effort::Silent))?,
                // A base that lacks it adds nothing.
                Earlier::Absent if are_bases => continue,
                _ => None,
            };
            // A namesake's slots would be noted as the child's own, and the two be kin from then on.
            let own = match opened {
                Some(it) if are_kin(&it, sides[0], &[])? || are_kin(&it, sides[1], &[])? => {
                    Some(it)
                }
                _ => None,
            };
            all.push((place, own));
        }
        Ok(all)
    }

    /// The result has no target if that has no such child, or only a namesake.
    fn enter(&mut self, parent: &Joint, lineup: &Lineup, pair: Pair<'_>) -> Result<Joint> {
        let Means { keys, effort, .. } = self.means;
        let unlock = |session, child: &Child| {
            keys.child(session, &child.name, effort)?
                .ok_or_else(|| anyhow!(Halt::LockedChild))
        };
        let source = unlock(&parent.source, pair.source)?;
        let Some((target, in_target)) = parent.target.as_ref().zip(pair.target) else {
            return self.make_anew(source);
        };
        let target = unlock(target, in_target)?;
        let (common, copies) = (self.roots.1, [pair.source, in_target]);
        let [is_revived, was_revived] =
            [&common.revived_since_bases, &common.revived_since_forebears]
                .map(|ids| copies.iter().any(|it| it.is_among(ids)));
        let bases = if is_revived {
            &[][..]
        } else {
            &parent.past.bases
        };
        let forebears = if was_revived {
            &[][..]
        } else {
            &parent.past.forebears
        };
        let sought = (lineup, copies, [&target, &source]);
        let (places, opened): (Vec<_>, Vec<_>) =
            self.within(bases, sought, true)?.into_iter().unzip();
        let keys_of_bases = Vec::from_iter(opened.iter().flatten().map(key));
        let bases = Option::<Vec<_>>::from_iter(opened).unwrap_or_default();
        let by_base = slots_by_base(&bases)?;
        if !are_kin(&target, &source, &by_base)? {
            return self.make_anew(source);
        }
        let forebears = self.within(forebears, sought, false)?.into_iter();
        let seen = by_base.concat();
        let seen = if bases.is_empty() {
            Seen::Noted
        } else {
            Seen::Also(&seen)
        };
        let retired = retired(&target, &source, &keys_of_bases);
        ensure!(
            !retired.has_target() || self.means.may_rekey,
            Halt::LockedChild
        );
        let slots = SlotPlan::new(self.means, [&target, &source], seen, retired)?;
        let past = Past {
            bases,
            forebears: Option::from_iter(forebears.map(|(_, it)| it)).unwrap_or_default(),
            forks: parent.past.forks_among(&places),
        };
        let mut joint = Joint::new(Some(target), source, past, slots);
        joint.is_revived = is_revived || parent.is_revived;
        if is_revived {
            joint.warnings.push(format!(
                "the child '{}' was kept against a removal, so nothing in it was deleted: removed \
                 entries and children may be back, and changed ones in conflict",
                escape(&in_target.name)
            ));
        }
        self.level(joint)
    }

    fn make_anew(&mut self, source: Session) -> Result<Joint> {
        let slots = SlotPlan::for_copy_of(self.means, &source)?;
        self.level(Joint::new(None, source, Past::of(Vec::new()), slots))
    }
}
