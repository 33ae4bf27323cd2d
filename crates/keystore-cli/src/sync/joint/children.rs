//! Finds the children that a merge must go into. The target's are in the result as they are, so
//! only those that the source has changed need unlocking.

use anyhow::{Result, anyhow, ensure};

use super::lineup::{Child, Copies, Earlier, Lineup, children_of, named};
use super::slots::{Retired, Seen, SlotPlan};
use super::{Common, Joint, Means, State, is_obstacle, key, slots_by_base};
use crate::access::slots::seen::{SlotId, seen_slots};
use crate::access::unlock::{Effort, Session};
use crate::sync::format::{ChildDigest, KeyId};
use crate::sync::halt::Halt;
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

fn kept(name: &[u8]) -> String {
    format!(
        "conflict: the child '{}' was removed on one machine, and may have changed on another; it is kept",
        escape(name)
    )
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

/// The plan for one wallet, while its children are gone through.
struct Level<'a> {
    joint: Joint,
    lineup: &'a Lineup,
    /// The target's children that the source has no more, as far as is known yet.
    gone: Vec<Child>,
}

impl Level<'_> {
    /// The target's child that the source may have renamed to this one.
    fn former(&self, child: &Child) -> Result<Option<Child>> {
        let former = self.gone.iter().find(|it| it.has_id_of(child));
        let (Some(former), Some(target)) = (former, &self.joint.target) else {
            return Ok(None);
        };
        let is_vacated =
            named(&self.lineup.target, &child.name).is_some_and(|it| self.lineup.is_gone(it));
        Ok((is_vacated || !target.read()?.contains(&child.name)).then(|| former.clone()))
    }

    fn rename(&mut self, former: &Child, name: &[u8]) {
        self.gone.retain(|it| it.name != former.name);
        self.joint
            .renamed
            .push((former.name.clone(), name.to_vec()));
    }

    /// For a child of the source that the target has no copy of.
    fn make_room(&mut self, child @ Child { name, .. }: &Child) {
        let (joint, lineup) = (&mut self.joint, self.lineup);
        match lineup.namesake(child) {
            Some(old) if lineup.is_untouched(old) => joint.removed.push(name.clone()),
            Some(_) => joint.warnings.push(format!(
                "conflict: two different children are called '{}'; both are kept, one under a \
                 conflict name",
                escape(name)
            )),
            None if lineup.is_in_a_base(child) => joint.warnings.push(kept(name)),
            None => joint.warnings.extend(lineup.moved_apart(child).map(|other| {
                format!(
                    "conflict: the children '{}' and '{}' may be one that two machines renamed; both \
                     are kept, each with its own slots and keys",
                    escape(name),
                    escape(&other.name)
                )
            })),
        }
    }

    fn finish(mut self) -> Joint {
        for child in self.gone {
            match self.lineup.is_untouched(&child) {
                true => self.joint.removed.push(child.name),
                false => self.joint.warnings.push(kept(&child.name)),
            }
        }
        self.joint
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
        let joint = self.level(Joint::new(Some(target), source, earlier, slots))?;
        // If every child was looked into, what is left are blocks of a removed one.
        ensure!(
            self.wanted.is_empty() || !self.has_skipped,
            Halt::LockedChild
        );
        Ok(joint)
    }

    fn level(&mut self, joint: Joint) -> Result<Joint> {
        let mut lineup = Lineup::new(joint.target.as_ref(), &joint.source, &joint.bases)?;
        let changed = (lineup.target.iter()).filter(|it| take(&mut self.changed_in_target, it.id));
        let changed = Vec::from_iter(changed.cloned());
        // A change that has not been placed may be deep inside any of them.
        if self.changed_in_target.is_empty() {
            lineup.note_all_changed(&changed);
        }
        let is_wanted =
            Vec::from_iter(lineup.source.iter().map(|it| take(&mut self.wanted, it.id)));
        let mut level = Level {
            joint,
            gone: (lineup
                .target
                .iter()
                .filter(|it| lineup.is_gone(it))
                .cloned())
            .collect(),
            lineup: &lineup,
        };
        for (child, is_wanted) in lineup.source.iter().zip(is_wanted) {
            self.place(&mut level, child, is_wanted)?;
        }
        Ok(level.finish())
    }

    /// Decides what becomes of one child of the source.
    fn place(&mut self, level: &mut Level<'_>, child: &Child, is_wanted: bool) -> Result<()> {
        let (Child { name, id }, lineup) = (child, level.lineup);
        let (has_base, is_changed) = (
            !level.joint.bases.is_empty(),
            self.changed_in_source.contains(id),
        );
        // An id may be given out again, so it proves a renaming only if the blocks are the same.
        // Otherwise making it anew does as well, and needs no password of the old one.
        let former = level
            .former(child)?
            .filter(|it| !is_changed || !lineup.is_untouched(it));
        let renamed = former.as_ref().filter(|_| !is_changed);
        if let Some(former) = renamed {
            level.rename(former, name);
        }
        let is_placed = renamed.is_some()
            || lineup.is_in_a_base(child)
            || lineup.is_in_target(child)
            || !(has_base || is_changed);
        let is_needed = is_wanted || !is_placed || level.joint.target.is_none();
        let is_alias = |other: &Child| other.has_id_of(child) && other.name != *name;
        if !has_base && !is_needed && lineup.target.iter().any(is_alias) {
            level.joint.warnings.push(format!(
                "the child '{}' has another name in one copy of the wallet, and gets that",
                escape(name)
            ));
        }
        if !is_needed && self.wanted.is_empty() {
            return Ok(());
        }
        let wanted = self.wanted.clone();
        let copies = Copies {
            lineup,
            source: child,
            target: (former.as_ref().or(lineup.moved(child))).or(lineup.namesake(child)),
            name_in_base: former.as_ref().map_or(name, |it| &it.name),
        };
        match self.enter(&level.joint, copies) {
            Ok(inner) if is_needed || self.wanted.len() < wanted.len() => {
                match (&inner.target, &former) {
                    (None, _) => level.make_room(child),
                    (Some(_), Some(former)) if is_changed => level.rename(former, name),
                    _ => {}
                }
                level.joint.children.push((name.clone(), inner));
            }
            Ok(_) => {}
            Err(error) if !is_needed && is_obstacle(&error) => {
                (self.wanted, self.has_skipped) = (wanted, true);
            }
            Err(error) => return Err(error),
        }
        Ok(())
    }

    /// The child in each of the `earlier` states, or `None` where it does not open or is another.
    fn within(
        &self,
        earlier: &[Session],
        (copies, sides): (&Copies<'_>, [&Session; 2]),
        are_bases: bool,
    ) -> Result<Vec<Option<Session>>> {
        let (Means { keys, effort, .. }, mut all) = (self.means, Vec::new());
        for state in earlier {
            let children = children_of(state)?;
            let opened = match copies.among(&children) {
                Earlier::Is(child) => keys.child(state, &child.name, effort.min(Effort::Silent))?,
                // A base that lacks it adds nothing.
                Earlier::Absent if are_bases => continue,
                _ => None,
            };
            // A namesake's slots would be noted as the child's own, and the two be kin from then on.
            all.push(match opened {
                Some(it) if are_kin(&it, sides[0], &[])? || are_kin(&it, sides[1], &[])? => {
                    Some(it)
                }
                _ => None,
            });
        }
        Ok(all)
    }

    /// The result has no target if that has no such child, or only a namesake.
    fn enter(&mut self, parent: &Joint, copies: Copies<'_>) -> Result<Joint> {
        let Means { keys, effort, .. } = self.means;
        let unlock = |session, name| {
            keys.child(session, name, effort)?
                .ok_or_else(|| anyhow!(Halt::LockedChild))
        };
        let source = unlock(&parent.source, &copies.source.name)?;
        let target = match (&parent.target, copies.target) {
            (Some(session), Some(child)) => unlock(session, &child.name)?,
            _ => return self.make_anew(source),
        };
        let sought = (&copies, [&target, &source]);
        let opened = self.within(&parent.bases, sought, true)?;
        let keys_of_bases = Vec::from_iter(opened.iter().flatten().map(key));
        let all_or_none = |all| Option::<Vec<Session>>::from_iter(all).unwrap_or_default();
        let bases = all_or_none(opened);
        let by_base = slots_by_base(&bases)?;
        if !are_kin(&target, &source, &by_base)? {
            return self.make_anew(source);
        }
        let forebears = all_or_none(self.within(&parent.forebears, sought, false)?);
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
        self.level(Joint::new(Some(target), source, (bases, forebears), slots))
    }

    fn make_anew(&mut self, source: Session) -> Result<Joint> {
        let slots = SlotPlan::for_copy_of(self.means, &source)?;
        self.level(Joint::new(None, source, Default::default(), slots))
    }
}
