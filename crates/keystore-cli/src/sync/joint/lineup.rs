//! Which child of the target is which of the source, as far as ids and names tell.
//!
//! A random id stays with a child through renamings, rekeys and merges, so it decides. Names decide
//! only where an older tool has given a child another id.

use anyhow::Result;

use super::Common;
use crate::access::unlock::Session;
use crate::sync::format::{ChildDigest, lasting_id};
use crate::sync::merge::family_of;

#[derive(Clone)]
pub(in crate::sync) struct Child {
    pub name: Vec<u8>,
    pub id: u32,
}

impl Child {
    fn has_id(&self, id: u32) -> bool {
        lasting_id(self.id) == lasting_id(id)
    }

    pub(super) fn has_id_of(&self, other: &Self) -> bool {
        self.has_id(other.id)
    }

    pub(super) fn is_among(&self, ids: &[u32]) -> bool {
        ids.iter().any(|id| self.has_id(*id))
    }

    fn is(&self, other: &Self) -> bool {
        self.name == other.name && self.has_id_of(other)
    }

    pub(super) fn shares_id(&self, children: &[Self]) -> bool {
        children.iter().any(|it| it.has_id_of(self))
    }
}

pub(in crate::sync) fn children_of(session: &Session) -> Result<Vec<Child>> {
    let wallet = session.read()?;
    let children = wallet.entries().filter_map(|it| {
        let (name, id) = (it.name().to_vec(), it.child_id()?);
        Some(Child { name, id })
    });
    // In one order, so that a plan is the same every time.
    let mut children = Vec::from_iter(children);
    children.sort_by(|one, other| one.name.cmp(&other.name));
    Ok(children)
}

/// A child of the source, and the target's copy of it. Only unlocking both makes that certain.
#[derive(Clone, Copy)]
pub(super) struct Pair<'a> {
    pub source: &'a Child,
    pub target: Option<&'a Child>,
}

pub(super) enum Earlier<'a> {
    Is(&'a Child),
    Absent,
    Unclear,
}

/// The children of one wallet in each state.
pub(super) struct Lineup {
    pub source: Vec<Child>,
    pub target: Vec<Child>,
    by_base: Vec<Vec<Child>>,
    /// Only such children leave their blocks behind.
    is_nested: bool,
}

impl Lineup {
    pub(super) fn new(
        target: Option<&Session>,
        source: &Session,
        bases: &[Session],
    ) -> Result<Self> {
        Ok(Self {
            source: children_of(source)?,
            target: target.map_or(Ok(Vec::new()), children_of)?,
            by_base: bases.iter().map(children_of).collect::<Result<_>>()?,
            is_nested: source.is_child(),
        })
    }

    /// One for each child of the source. No child of the target is in two.
    pub(super) fn pairs(&self) -> Vec<Pair<'_>> {
        let alone = |source| Pair {
            source,
            target: None,
        };
        let (mut pairs, mut free) = (
            Vec::from_iter(self.source.iter().map(alone)),
            Vec::from_iter(&self.target),
        );
        let by_name = |one: &Child, other: &Child| {
            let knows_both = |base: &Vec<Child>| one.shares_id(base) && other.shares_id(base);
            one.name == other.name && !self.by_base.iter().any(knows_both)
        };
        for fits in [
            &Child::is as &dyn Fn(&Child, &Child) -> bool,
            &Child::has_id_of,
            &by_name,
        ] {
            for pair in pairs.iter_mut().filter(|it| it.target.is_none()) {
                let place = free.iter().position(|it| fits(pair.source, it));
                pair.target = place.map(|place| free.swap_remove(place));
            }
        }
        pairs
    }

    /// Under any name.
    pub(super) fn was_known(&self, child: &Child) -> bool {
        self.by_base.iter().any(|base| child.shares_id(base))
    }

    /// Under this name.
    pub(super) fn is_in_a_base(&self, child: &Child) -> bool {
        self.by_base.iter().flatten().any(|it| it.is(child))
    }

    fn has_exactly_in_a_base(&self, id: u32) -> bool {
        self.by_base.iter().flatten().any(|it| it.id == id)
    }

    /// Under this name, and in one of them as this very copy.
    pub(super) fn is_in_every_base(&self, child: &Child) -> bool {
        let has = |base: &Vec<Child>| base.iter().any(|it| it.is(child));
        self.has_exactly_in_a_base(child.id) && self.by_base.iter().all(has)
    }

    /// The children within a removed one leave their blocks behind. So the target or an ancestor may
    /// have the digest of the source's copy, although its own copy is another, or it has none.
    pub(super) fn may_equal_leftovers(
        &self,
        Pair { source, target }: Pair<'_>,
        of_target: &[ChildDigest],
        common: &Common,
    ) -> bool {
        if target.is_some_and(|it| it.id == source.id) {
            return false;
        }
        if !self.by_base.is_empty() {
            return !self.has_exactly_in_a_base(source.id);
        }
        // No ancestor can be asked for its own copy. It may have had two, or none but the leftovers.
        let is_another_copy = |it: &ChildDigest| source.has_id(it.id) && it.id != source.id;
        let may_lack_it = self.is_nested || target.is_none_or(|it| !it.has_id_of(source));
        of_target.iter().any(|it| it.id == source.id)
            || common.children.iter().any(is_another_copy)
            || (may_lack_it && source.is_among(&common.revived_since_bases))
    }

    /// Of a child whose copies have different names. `None` unless just one of them was renamed.
    pub(super) fn newer_name<'a>(&self, source: &'a Child, target: &'a Child) -> Option<&'a [u8]> {
        // Two merges may each have given the conflict name to the other child.
        let is_shuffled =
            self.by_base.len() > 1 && family_of(&source.name) == family_of(&target.name);
        match [source, target].map(|it| self.is_in_a_base(it)) {
            _ if is_shuffled => Some(&target.name),
            [true, false] => Some(&target.name),
            [false, true] => Some(&source.name),
            _ => None,
        }
    }

    /// What both copies descend from, among the children of an earlier state.
    pub(super) fn among<'c>(
        &self,
        [source, target]: [&Child; 2],
        children: &'c [Child],
    ) -> Earlier<'c> {
        let by_name = children.iter().find(|it| it.name == source.name);
        let by_id = (by_name.into_iter().chain(children)).find(|it| it.has_id_of(source));
        // What one child has, another need never have had, even if both were made of one.
        let is_another = |old: &Child| {
            let sides = [(source, &self.source), (target, &self.target)];
            (sides.iter()).any(|(copy, all)| !copy.has_id_of(old) && old.shares_id(all))
        };
        match by_id.filter(|it| it.has_id_of(target)).or(by_name) {
            Some(old) if !is_another(old) => Earlier::Is(old),
            _ if by_id.is_none() && !target.shares_id(children) => Earlier::Absent,
            _ => Earlier::Unclear,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sync::format::Census;
    use crate::sync::merge::Past;

    #[test]
    fn without_a_base_only_a_sole_copy_is_surely_no_leftover() {
        let [source, target] = [0x10_0001, 0x10_0002].map(|id| Child {
            name: b"kid".into(),
            id,
        });
        let digest = |id| ChildDigest {
            id,
            ..ChildDigest::default()
        };
        let lineup = Lineup {
            source: Vec::new(),
            target: Vec::new(),
            by_base: Vec::new(),
            is_nested: true,
        };
        let is_in_doubt = |target, earlier: &[u32]| {
            let common = Common {
                past: Past::of(Vec::new()),
                children: earlier.iter().copied().map(digest).collect(),
                census: Census::default(),
                revived_since_bases: Vec::new(),
                revived_since_forebears: Vec::new(),
            };
            lineup.may_equal_leftovers(
                Pair {
                    source: &source,
                    target,
                },
                &[],
                &common,
            )
        };
        assert!(is_in_doubt(Some(&target), &[source.id, 0x10_0003]));
        assert!(!is_in_doubt(Some(&target), &[source.id, 0x20_0003]));
        assert!(!is_in_doubt(Some(&source), &[source.id, 0x10_0003]));
    }
}
