//! Finds the children that a merge must go into. The target's are in the result as they are, so
//! only those that the source has changed need unlocking.

use anyhow::{Result, anyhow, ensure};

use super::slots::{Seen, SlotPlan};
use super::{Common, Joint, Means, State, ids, is_obstacle};
use crate::access::slots::seen::{SlotId, seen_slots};
use crate::access::unlock::{Effort, Session};
use crate::sync::format::{ChildDigest, KeyId};
use crate::sync::halt::Halt;
use crate::sync::merge::family_of;
use crate::sync::transfer::Key;
use crate::terminal::escape::escape;

/// A name and a wallet id.
type Child = (Vec<u8>, u32);

pub(in crate::sync) fn children_of(session: &Session) -> Result<Vec<Child>> {
    let wallet = session.read()?;
    let children = wallet
        .entries()
        .filter_map(|it| Some((it.name().to_vec(), it.child_id()?)));
    Ok(children.collect())
}

fn has_name(children: &[Child], name: &[u8]) -> bool {
    children.iter().any(|(known, _)| known == name)
}

fn key(session: &Session) -> KeyId {
    Key::of(session.keys()).id
}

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

fn kept(name: &[u8]) -> String {
    format!(
        "conflict: the child '{}' was removed on one machine, and may have changed on another; it is kept",
        escape(name)
    )
}

/// What one child may be called in each state.
struct Names<'a> {
    source: &'a [u8],
    target: &'a [u8],
    base: &'a [u8],
    /// The source's.
    id: u32,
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
            has_skipped: false,
        }
    }

    pub(super) fn plan(mut self, slots: SlotPlan) -> Result<Joint> {
        let ([target, source], common) = self.roots;
        let earlier = (common.bases.clone(), common.forebears.clone());
        let (target, source) = (target.session.clone(), source.session.clone());
        let joint = self.level(Some(target), source, earlier, slots)?;
        // If every child was looked into, what is left are blocks of a removed one.
        ensure!(
            self.wanted.is_empty() || !self.has_skipped,
            Halt::LockedChild
        );
        Ok(joint)
    }

    fn level(
        &mut self,
        target: Option<Session>,
        source: Session,
        (bases, forebears): (Vec<Session>, Vec<Session>),
        slots: SlotPlan,
    ) -> Result<Joint> {
        let in_source = children_of(&source)?;
        let in_target = target.as_ref().map_or(Ok(Vec::new()), children_of)?;
        let by_base = bases.iter().map(children_of).collect::<Result<Vec<_>>>()?;
        let in_bases = by_base.concat();
        // Merges may have given two children each other's names, and even ids.
        let is_disputed = |(name, _): &Child| {
            let mut names = in_source.iter().chain(&in_target).map(|it| &it.0[..]);
            by_base.len() > 1 && names.any(|it| it != name && family_of(it) == family_of(name))
        };
        let mut joint = Joint {
            target,
            source,
            bases,
            forebears,
            slots,
            renamed: Vec::new(),
            removed: Vec::new(),
            children: Vec::new(),
            warnings: Vec::new(),
        };
        let changed = (in_target.iter()).filter(|it| take(&mut self.changed_in_target, it.1));
        let changed: Vec<_> = changed.collect();
        // A change that has not been placed may be deep inside any of them.
        let are_all_placed = self.changed_in_target.is_empty();
        let is_untouched = |it: &Child| {
            are_all_placed
                && !by_base.is_empty()
                && by_base.iter().all(|base| base.contains(it))
                && !changed.contains(&it)
                && !is_disputed(it)
        };
        let is_gone = |it: &&Child| in_bases.contains(it) && !has_name(&in_source, &it.0);
        let mut gone = Vec::from_iter(in_target.iter().filter(is_gone));

        let is_wanted: Vec<_> = in_source
            .iter()
            .map(|it| take(&mut self.wanted, it.1))
            .collect();
        for (child, is_wanted) in in_source.iter().zip(is_wanted) {
            let name = &child.0;
            let is_free = match &joint.target {
                Some(target) => !target.read()?.contains(name),
                None => false,
            };
            // An id may be given out again, so it proves a renaming only if the blocks are the same.
            let former = gone.iter().copied().find(|it| is_free && it.1 == child.1);
            let is_renamed = former.is_some() && !self.changed_in_source.contains(&child.1);
            // Otherwise making it anew does as well, and needs no password of the old one.
            let former = former.filter(|it| is_renamed || !is_untouched(it));
            let is_moved = |it: &&Child| {
                it.1 == child.1 && !in_bases.contains(it) && !has_name(&in_source, &it.0)
            };
            let moved = (in_target.iter().find(is_moved))
                .filter(|_| in_bases.contains(child) && !has_name(&in_target, name));
            let mut follow = |joint: &mut Joint| {
                gone.retain(|it| Some(*it) != former);
                (joint.renamed).extend(former.map(|(old, _)| (old.clone(), name.clone())));
            };
            if is_renamed {
                follow(&mut joint);
            }
            let is_placed = is_renamed
                || in_bases.contains(child)
                || in_target.contains(child)
                || (joint.bases.is_empty() && !self.changed_in_source.contains(&child.1));
            let is_needed = is_wanted || !is_placed || joint.target.is_none();
            let is_alias = |(other, id): &Child| *id == child.1 && other != name;
            if joint.bases.is_empty() && !is_needed && in_target.iter().any(is_alias) {
                joint.warnings.push(format!(
                    "the child '{}' has another name in one copy of the wallet, and gets that",
                    escape(name)
                ));
            }
            if !is_needed && self.wanted.is_empty() {
                continue;
            }
            let wanted = self.wanted.clone();
            let names = Names {
                source: name,
                target: former.or(moved).map_or(name, |it| &it.0),
                base: former.map_or(name, |it| &it.0),
                id: child.1,
            };
            match self.enter(&joint, names) {
                Ok(inner) if is_needed || self.wanted.len() < wanted.len() => {
                    match (&inner.target, in_target.iter().find(|it| it.0 == *name)) {
                        (Some(_), _) if !is_renamed => follow(&mut joint),
                        (None, Some(old)) if is_untouched(old) => joint.removed.push(name.clone()),
                        (None, Some(_)) => joint.warnings.push(format!(
                            "conflict: two different children are called '{}'; both are kept, one \
                             under a conflict name",
                            escape(name)
                        )),
                        (None, None) if in_bases.contains(child) => joint.warnings.push(kept(name)),
                        _ => {}
                    }
                    joint.children.push((name.clone(), inner));
                }
                Ok(_) => {}
                Err(error) if !is_needed && is_obstacle(&error) => {
                    (self.wanted, self.has_skipped) = (wanted, true);
                }
                Err(error) => return Err(error),
            }
        }
        for child @ (name, _) in gone {
            match is_untouched(child) {
                true => joint.removed.push(name.clone()),
                false => joint.warnings.push(kept(name)),
            }
        }
        Ok(joint)
    }

    /// The result has no target if that has no such child, or only a namesake.
    fn enter(&mut self, parent: &Joint, names: Names<'_>) -> Result<Joint> {
        let Means { keys, effort, .. } = self.means;
        let unlock = |session, name| {
            keys.child(session, name, effort)?
                .ok_or_else(|| anyhow!(Halt::LockedChild))
        };
        let source = unlock(&parent.source, names.source)?;
        let mut target = match &parent.target {
            Some(session) if has_name(&children_of(session)?, names.target) => {
                Some(unlock(session, names.target)?)
            }
            _ => None,
        };
        let within = |earlier: &[Session], are_bases: bool| {
            let mut all = Vec::new();
            for state in earlier.iter().filter(|_| target.is_some()) {
                let children = children_of(state)?;
                if has_name(&children, names.base) {
                    all.push(keys.child(state, names.base, effort.min(Effort::Silent))?);
                } else if !are_bases || children.iter().any(|(_, id)| *id == names.id) {
                    // A base that lacks it adds nothing, unless it has it under another name.
                    all.push(None);
                }
            }
            Ok::<_, anyhow::Error>(all)
        };
        let all_or_none = |all| Option::<Vec<Session>>::from_iter(all).unwrap_or_default();
        let (opened, forebears) = (
            within(&parent.bases, true)?,
            within(&parent.forebears, false)?,
        );
        let former_keys = Vec::from_iter(opened.iter().flatten().map(key));
        let (mut bases, forebears) = (all_or_none(opened), all_or_none(forebears));
        let by_base = bases.iter().map(|base| Ok(ids(&base.slots()?)));
        let by_base = by_base.collect::<Result<Vec<_>>>()?;
        let seen = by_base.concat();
        let is_kin = |session: &Session| -> Result<bool> {
            let (own, theirs) = (seen_slots(&session.read()?)?, seen_slots(&source.read()?)?);
            let shares = |one: &[SlotId], other: &[SlotId]| one.iter().any(|id| other.contains(id));
            let is_same_key = key(session) == key(&source);
            Ok(is_same_key
                || shares(&own, &theirs)
                || (by_base.iter()).any(|seen| shares(&own, seen) && shares(&theirs, seen)))
        };
        // Merging two children that only share a name would put secrets under another password.
        let is_namesake = target.as_ref().map(is_kin).transpose()? == Some(false);
        if is_namesake {
            (target, bases) = (None, Vec::new());
        }
        let seen = if bases.is_empty() {
            Seen::Noted
        } else {
            Seen::Also(&seen)
        };
        let rival = target.as_ref().filter(|it| key(it) != key(&source));
        let is_retired = rival.is_some_and(|it| former_keys.contains(&key(it)));
        ensure!(!is_retired || self.means.may_rekey, Halt::LockedChild);
        let mut slots = SlotPlan::new(self.means, target.as_ref(), &source, (seen, is_retired))?;
        if let Some(target) = rival.filter(|_| former_keys.is_empty()) {
            slots.warn(format!(
                "the copies of {} have different keys; if it was rekeyed, rekey it again",
                target.title()
            ));
        }
        self.level(target, source, (bases, forebears), slots)
    }
}
