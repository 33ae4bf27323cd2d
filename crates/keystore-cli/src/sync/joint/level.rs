//! What becomes of the children of one wallet: their names, and which are removed or kept.

use super::lineup::{Child, Lineup};
use super::{Joint, State};
use crate::terminal::escape::escape;

/// For a child that only one side has, and that stays. It is new unless the second of `sides`, which lacks it, has removed it.
pub(super) fn keep(joint: &mut Joint, lineup: &Lineup, child: &Child, sides: [State<'_>; 2]) {
    let [having, lacking] = sides.map(|it| it.census.revivals(child.id));
    let is_removed = lineup.was_known(child) || (lacking.is_some() && lacking >= having);
    if is_removed && joint.target.is_some() {
        joint.revived.push(child.id);
        joint.warnings.push(format!(
            "conflict: the child '{}' was removed on one machine, and may have changed on another; it is \
             kept as that one had it, which may undo a rekey or a change of its passwords",
            escape(&child.name)
        ));
    }
}

/// The plan for one wallet, while its children are gone through.
pub(super) struct Level<'a> {
    pub joint: Joint,
    pub lineup: &'a Lineup,
    /// The target's children that the source has no copy of, as far as is known yet.
    alone: Vec<&'a Child>,
}

impl<'a> Level<'a> {
    pub(super) fn new(joint: Joint, lineup: &'a Lineup) -> Self {
        let alone = Vec::from_iter(&lineup.target);
        Self {
            joint,
            lineup,
            alone,
        }
    }

    /// For two copies of one child.
    pub(super) fn join(&mut self, source: &Child, target: &Child) {
        self.alone.retain(|it| it.name != target.name);
        if source.name == target.name {
            return;
        }
        let name = self.lineup.newer_name(source, target).unwrap_or_else(|| {
            // Every machine chooses the same.
            let (first, other) = match source.name < target.name {
                true => (&source.name, &target.name),
                false => (&target.name, &source.name),
            };
            self.joint.warnings.push(format!(
                "the child '{}' has the name '{}' in one copy of the wallet, and gets that",
                escape(other),
                escape(first)
            ));
            first
        });
        if name != target.name {
            self.joint
                .renamed
                .push((target.name.clone(), name.to_vec()));
        }
    }

    /// `is_untouched` tells whether a child of the target is surely as in every base.
    pub(super) fn finish(
        self,
        sides: [State<'_>; 2],
        is_untouched: impl Fn(&Child) -> bool,
    ) -> Joint {
        let (mut joint, lineup) = (self.joint, self.lineup);
        for child in self.alone {
            let is_namesake =
                |(new, it): &(Child, Joint)| it.target.is_none() && new.name == child.name;
            if is_untouched(child) {
                joint.removed.push(child.name.clone());
                continue;
            }
            if joint.children.iter().any(is_namesake) {
                joint.warnings.push(format!(
                    "conflict: two different children are called '{}'; both are kept, one under a \
                     conflict name",
                    escape(&child.name)
                ));
            }
            keep(&mut joint, lineup, child, sides);
        }
        joint
    }
}
