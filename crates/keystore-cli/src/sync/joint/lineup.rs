//! The children of one wallet in each state, and what their names and ids say of each other.

use anyhow::Result;

use crate::access::unlock::Session;
use crate::sync::merge::family_of;

#[derive(Clone)]
pub(in crate::sync) struct Child {
    pub name: Vec<u8>,
    pub id: u32,
}

impl Child {
    /// The rekey of a parent changes the last seven bits of a random id, as `docs/format.md` says.
    pub(super) fn has_id_of(&self, other: &Self) -> bool {
        self.id == other.id || (self.id >= 1 << 16 && self.id >> 7 == other.id >> 7)
    }

    fn is_among(&self, children: &[Self]) -> bool {
        named(children, &self.name).is_some_and(|it| it.has_id_of(self))
    }
}

pub(in crate::sync) fn children_of(session: &Session) -> Result<Vec<Child>> {
    let wallet = session.read()?;
    let children = wallet.entries().filter_map(|it| {
        let (name, id) = (it.name().to_vec(), it.child_id()?);
        Some(Child { name, id })
    });
    Ok(children.collect())
}

pub(super) fn named<'a>(children: &'a [Child], name: &[u8]) -> Option<&'a Child> {
    children.iter().find(|it| it.name == name)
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
                && self.by_base.iter().all(|base| it.is_among(base))
                && !it.is_among(changed)
                && !self.is_disputed(it)
        };
        self.untouched = self.target.iter().filter(is_untouched).cloned().collect();
    }

    /// Merges may have given two children each other's names, and even ids.
    fn is_disputed(&self, Child { name, .. }: &Child) -> bool {
        let mut names = self.source.iter().chain(&self.target).map(|it| &it.name);
        self.by_base.len() > 1 && names.any(|it| it != name && family_of(it) == family_of(name))
    }

    pub(super) fn is_untouched(&self, child: &Child) -> bool {
        child.is_among(&self.untouched)
    }

    pub(super) fn is_in_a_base(&self, child: &Child) -> bool {
        self.by_base.iter().any(|base| child.is_among(base))
    }

    pub(super) fn is_in_target(&self, child: &Child) -> bool {
        child.is_among(&self.target)
    }

    /// Whether the source has removed or renamed this child of the target. Another id under its name
    /// does not show that by itself, since an older tool's rekey gives one too.
    pub(super) fn is_gone(&self, child: &Child) -> bool {
        let is_renamed =
            || !child.is_among(&self.source) && self.source.iter().any(|it| it.has_id_of(child));
        self.is_in_a_base(child) && (named(&self.source, &child.name).is_none() || is_renamed())
    }

    /// The target's child of this name, unless the source has given the name to another.
    pub(super) fn namesake(&self, child: &Child) -> Option<&Child> {
        named(&self.target, &child.name).filter(|it| !self.is_gone(it))
    }

    /// The target's child that has the id of this one of the source, under a name of its own.
    fn alias_of(&self, child: &Child) -> Option<&Child> {
        let is_alias = |it: &&Child| {
            it.has_id_of(child) && !self.is_in_a_base(it) && !it.is_among(&self.source)
        };
        (self.target.iter().find(is_alias)).filter(|_| !self.is_in_target(child))
    }

    /// What the target has renamed this child of the source to.
    pub(super) fn moved(&self, child: &Child) -> Option<&Child> {
        self.alias_of(child).filter(|_| self.is_in_a_base(child))
    }

    /// The same if both may have renamed it. Each may as well have replaced it.
    pub(super) fn moved_apart(&self, child: &Child) -> Option<&Child> {
        let had_its_id = self.by_base.iter().flatten().any(|it| it.has_id_of(child));
        self.alias_of(child).filter(|_| had_its_id)
    }
}

/// What one child may be in each state.
pub(super) struct Copies<'a> {
    pub lineup: &'a Lineup,
    pub source: &'a Child,
    pub target: Option<&'a Child>,
    pub name_in_base: &'a [u8],
}

pub(super) enum Earlier<'a> {
    Is(&'a Child),
    Absent,
    Unclear,
}

impl Copies<'_> {
    /// What both copies descend from, among the children of an earlier state.
    pub(super) fn among<'c>(&self, children: &'c [Child]) -> Earlier<'c> {
        let (source, target) = (self.source, self.target.unwrap_or(self.source));
        let by_name = named(children, self.name_in_base);
        let by_id = (by_name.into_iter().chain(children)).find(|it| it.has_id_of(source));
        // Merges may have made two children of one. What the one has, the other need never have had.
        let lives_on_beside = |old: &Child, (copy, all): (&Child, &[Child])| {
            !copy.has_id_of(old) && all.iter().any(|it| it.has_id_of(old))
        };
        let sides = [
            (source, &self.lineup.source[..]),
            (target, &self.lineup.target[..]),
        ];
        match by_id.filter(|it| it.has_id_of(target)).or(by_name) {
            Some(old) if !sides.into_iter().any(|side| lives_on_beside(old, side)) => {
                Earlier::Is(old)
            }
            None if by_id.is_none() => Earlier::Absent,
            _ => Earlier::Unclear,
        }
    }
}
