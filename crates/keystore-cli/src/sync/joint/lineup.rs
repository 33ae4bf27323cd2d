//! The children of one wallet in each state, and what their names and ids say of each other.

use anyhow::Result;

use crate::access::unlock::Session;
use crate::sync::merge::family_of;

/// A name and a wallet id.
pub(super) type Child = (Vec<u8>, u32);

pub(in crate::sync) fn children_of(session: &Session) -> Result<Vec<Child>> {
    let wallet = session.read()?;
    let children = wallet
        .entries()
        .filter_map(|it| Some((it.name().to_vec(), it.child_id()?)));
    Ok(children.collect())
}

pub(super) fn named<'a>(children: &'a [Child], name: &[u8]) -> Option<&'a Child> {
    children.iter().find(|(known, _)| known == name)
}

pub(super) struct Lineup {
    pub source: Vec<Child>,
    pub target: Vec<Child>,
    by_base: Vec<Vec<Child>>,
    /// Those of the target that are surely as in every base.
    untouched: Vec<Child>,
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
            untouched: Vec::new(),
        })
    }

    /// The target has changed no child but these, at any depth.
    pub(super) fn note_all_changed(&mut self, changed: &[Child]) {
        let is_untouched = |it: &&Child| {
            !self.by_base.is_empty()
                && self.by_base.iter().all(|base| base.contains(it))
                && !changed.contains(it)
                && !self.is_disputed(it)
        };
        self.untouched = self.target.iter().filter(is_untouched).cloned().collect();
    }

    /// Merges may have given two children each other's names, and even ids.
    fn is_disputed(&self, (name, _): &Child) -> bool {
        let mut names = self.source.iter().chain(&self.target).map(|it| &it.0[..]);
        self.by_base.len() > 1 && names.any(|it| it != name && family_of(it) == family_of(name))
    }

    pub(super) fn is_untouched(&self, child: &Child) -> bool {
        self.untouched.contains(child)
    }

    pub(super) fn is_in_a_base(&self, child: &Child) -> bool {
        self.by_base.iter().any(|base| base.contains(child))
    }

    /// Those of the target that the source has removed or renamed.
    pub(super) fn gone(&self) -> Vec<Child> {
        let is_gone = |it: &&Child| self.is_in_a_base(it) && named(&self.source, &it.0).is_none();
        self.target.iter().filter(is_gone).cloned().collect()
    }

    /// The target's child that has the id of this one of the source, under a name of its own.
    fn alias_of(&self, (name, id): &Child) -> Option<&Child> {
        let is_alias = |it: &&Child| {
            it.1 == *id && !self.is_in_a_base(it) && named(&self.source, &it.0).is_none()
        };
        (self.target.iter().find(is_alias)).filter(|_| named(&self.target, name).is_none())
    }

    /// What the target has renamed this child of the source to.
    pub(super) fn moved(&self, child: &Child) -> Option<&Child> {
        self.alias_of(child).filter(|_| self.is_in_a_base(child))
    }

    /// The same if both may have renamed it. Each may as well have replaced it.
    pub(super) fn moved_apart(&self, child: &Child) -> Option<&Child> {
        let had_its_id = self.by_base.iter().flatten().any(|it| it.1 == child.1);
        self.alias_of(child).filter(|_| had_its_id)
    }
}
