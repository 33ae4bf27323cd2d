//! Finds the children that a merge must go into. The target's are in the result as they are, so
//! only those that the source has changed need unlocking.

use anyhow::{Result, anyhow, ensure};

use super::slots::{Seen, SlotPlan};
use super::{Common, Joint, Means, State, ids, is_obstacle};
use crate::access::slots::seen::{SlotId, seen_slots};
use crate::access::unlock::{Effort, Session};
use crate::sync::format::{ChildDigest, KeyId};
use crate::sync::halt::Halt;
use crate::sync::transfer::Key;
use crate::terminal::escape::escape;

/// A name and a wallet id.
type Child = (Vec<u8>, u32);

fn children_of(session: &Session) -> Result<Vec<Child>> {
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
    changed.map(|(id, _)| *id).collect()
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
        let bases = common.bases.clone();
        let (target, source) = (target.session.clone(), source.session.clone());
        let joint = self.level(Some(target), source, bases, slots)?;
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
        bases: Vec<Session>,
        slots: SlotPlan,
    ) -> Result<Joint> {
        let in_source = children_of(&source)?;
        let in_target = target.as_ref().map_or(Ok(Vec::new()), children_of)?;
        let in_bases = bases
            .iter()
            .map(children_of)
            .collect::<Result<Vec<_>>>()?
            .concat();
        let mut joint = Joint {
            target,
            source,
            bases,
            slots,
            renamed: Vec::new(),
            removed: Vec::new(),
            children: Vec::new(),
            warnings: Vec::new(),
        };
        let gone = in_target
            .iter()
            .filter(|it| in_bases.contains(it) && !has_name(&in_source, &it.0));
        self.follow_names(&mut joint, gone, (&in_target, &in_source))?;

        let is_wanted: Vec<_> = in_source
            .iter()
            .map(|it| take(&mut self.wanted, it.1))
            .collect();
        for (child, is_wanted) in in_source.iter().zip(is_wanted) {
            let name = &child.0;
            let former = joint
                .renamed
                .iter()
                .find(|(_, new)| new == name)
                .map(|it| &it.0);
            let is_placed = former.is_some()
                || in_bases.contains(child)
                || in_target.contains(child)
                || (joint.bases.is_empty() && !self.changed_in_source.contains(&child.1));
            let is_needed = is_wanted || !is_placed || joint.target.is_none();
            let is_renamed = |(other, id): &Child| *id == child.1 && other != name;
            if joint.bases.is_empty() && !is_needed && in_target.iter().any(is_renamed) {
                joint.warnings.push(format!(
                    "the child '{}' has another name in one copy of the wallet, and gets that",
                    escape(name)
                ));
            }
            if !is_needed && self.wanted.is_empty() {
                continue;
            }
            let wanted = self.wanted.clone();
            match self.enter(&joint, name, former.unwrap_or(name)) {
                Ok(inner) if is_needed || self.wanted.len() < wanted.len() => {
                    joint.children.push((name.clone(), inner));
                }
                Ok(_) => {}
                Err(error) if !is_needed && is_obstacle(&error) => {
                    (self.wanted, self.has_skipped) = (wanted, true);
                }
                Err(error) => return Err(error),
            }
        }
        Ok(joint)
    }

    /// For the target's children whose names the source no longer has.
    fn follow_names<'c>(
        &mut self,
        joint: &mut Joint,
        gone: impl Iterator<Item = &'c Child>,
        (in_target, in_source): (&[Child], &[Child]),
    ) -> Result<()> {
        let Some(target) = &joint.target else {
            return Ok(());
        };
        let changed = in_target
            .iter()
            .filter(|it| take(&mut self.changed_in_target, it.1));
        let changed: Vec<_> = changed.collect();
        for child @ (name, id) in gone {
            let is_same = |it: &&Child| it.1 == *id && !self.changed_in_source.contains(id);
            match in_source.iter().find(is_same) {
                Some((new, _)) if !target.read()?.contains(new) => {
                    joint.renamed.push((name.clone(), new.clone()));
                }
                // A change that has not been placed may be deep inside it.
                None if !changed.contains(&child) && self.changed_in_target.is_empty() => {
                    joint.removed.push(name.clone());
                }
                _ => joint.warnings.push(format!(
                    "conflict: the child '{}' was removed on one machine, and may have changed on \
                     another; it is kept",
                    escape(name)
                )),
            }
        }
        Ok(())
    }

    /// `former` is the child's name in the target and the bases.
    fn enter(&mut self, parent: &Joint, name: &[u8], former: &[u8]) -> Result<Joint> {
        let Means { keys, effort, .. } = self.means;
        let has_it =
            |session: &Session| Ok::<_, anyhow::Error>(has_name(&children_of(session)?, former));
        let unlock = |session, name| {
            keys.child(session, name, effort)?
                .ok_or_else(|| anyhow!(Halt::LockedChild))
        };
        let source = unlock(&parent.source, name)?;
        let mut target = match &parent.target {
            Some(session) if has_it(session)? => Some(unlock(session, former)?),
            _ => None,
        };
        let mut bases = Vec::new();
        for base in parent.bases.iter().filter(|_| target.is_some()) {
            if has_it(base)? {
                bases.extend(keys.child(base, former, effort.min(Effort::Silent))?);
            }
        }
        if bases.len() < parent.bases.len() {
            bases.clear();
        }
        let mut seen = Vec::new();
        for base in &bases {
            seen.extend(ids(&base.slots()?));
        }
        let is_kin = |session: &Session| -> Result<bool> {
            let (own, theirs) = (seen_slots(&session.read()?)?, seen_slots(&source.read()?)?);
            let shares = |one: &[SlotId], other: &[SlotId]| one.iter().any(|id| other.contains(id));
            let is_same_key = key(session) == key(&source);
            Ok(is_same_key
                || shares(&own, &theirs)
                || (shares(&own, &seen) && shares(&theirs, &seen)))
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
        let mut slots = SlotPlan::new(self.means, target.as_ref(), &source, seen)?;
        if is_namesake {
            slots.warn(format!(
                "conflict: two different children are called '{}'; both are kept, one under a conflict name",
                escape(name)
            ));
        }
        if let Some(target) = target.as_ref().filter(|it| key(it) != key(&source)) {
            if bases.iter().any(|base| key(base) == key(target)) {
                ensure!(self.means.may_rekey, Halt::LockedChild);
                slots.with_new_keys(self.means, target)?;
            } else if bases.is_empty() {
                slots.warn(format!(
                    "the copies of {} have different keys; if it was rekeyed, rekey it again",
                    target.title()
                ));
            }
        }
        self.level(target, source, bases, slots)
    }
}
