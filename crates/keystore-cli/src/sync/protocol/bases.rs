//! Finds the snapshots from which the wallet and a head went their own ways.

use std::collections::BTreeSet;

use anyhow::Result;

use super::Syncer;
use super::heads::Heads;
use super::own::Own;
use crate::sync::format::{Marker, SnapshotId};
use crate::sync::halt::Halt;
use crate::sync::link::Link;
use crate::sync::memory::{Contact, Last};
use crate::sync::merge::{Fork, Past};
use crate::sync::transfer::Snapshot;

/// More are too rare to be worth a replica each.
const MOST: usize = 8;
/// Each ancestor takes a request.
const LOOK_BACK: usize = 256;

impl Syncer<'_, '_> {
    /// Among them are all the latest ones. `None` if that cannot be told.
    pub(super) fn common_ancestors(
        &self,
        own: &Own,
        heads: &Heads,
        head: &Snapshot,
    ) -> Result<Option<BTreeSet<SnapshotId>>> {
        let (link, archive) = (&*self.link, &self.link.archive);
        let mut common = BTreeSet::new();
        for claim in own.marker.claims() {
            if archive.includes(head, claim)? {
                common.insert(claim);
            } else if heads.include(link, claim)? {
                match link.snapshot(claim)? {
                    Some(claimed) => common.extend(archive.common(&claimed, head)?),
                    None => return Ok(None),
                }
            }
        }
        Ok(Some(common))
    }

    /// The latest ancestors of `head` whose edits the wallet has, perhaps through another remote.
    /// None is under earlier keys, whose holders could say that of any.
    pub(super) fn covered_ancestors(&self, own: &Own, head: &Snapshot) -> Result<Vec<SnapshotId>> {
        let proven_parents = |of: &Snapshot| {
            Vec::from_iter(
                of.body
                    .parents
                    .iter()
                    .copied()
                    .filter(|it| of.knows(it.key)),
            )
        };
        let mut next = BTreeSet::from_iter(proven_parents(head));
        let mut found = Vec::new();
        for _ in 0..LOOK_BACK {
            let Some(id) = next.pop_last() else { break };
            let is_current = id.key == own.key.id;
            if !(is_current || id.key == head.id.key)
                || self.link.archive.any_includes(&found, id)?
            {
                continue;
            }
            match self.link.snapshot(id) {
                Ok(Some(it)) if is_current && own.marker.edits.cover(&it.body.edits) => {
                    found.push(it)
                }
                Ok(Some(it)) => next.extend(proven_parents(&it)),
                Err(error) if !Halt::is_of_object(&error) => return Err(error),
                _ => {}
            }
        }
        Ok(found.into_iter().map(|it| it.id).collect())
    }

    /// A common ancestor of which this machine has notes.
    pub(super) fn remembered_ancestor(
        &self,
        ours: &Marker,
        head: &Snapshot,
    ) -> Result<Option<&Last>> {
        let Contact { last, fork, .. } = &self.link.contact;
        let Some(last) = last.as_ref().filter(|it| ours.has(it.id)) else {
            return Ok(None);
        };
        let fork = fork.iter().filter(|it| last.ancestors.contains(&it.id));
        for known in [last].into_iter().chain(fork) {
            if self.link.archive.includes(head, known.id)? {
                return Ok(Some(known));
            }
        }
        Ok(None)
    }

    /// For a head that has to wait. It does not descend from what is sent meanwhile.
    pub(super) fn note_fork(&mut self, head: &Snapshot) -> Result<()> {
        let Link {
            contact, archive, ..
        } = &mut *self.link;
        if let Some(last) = &contact.last
            && archive.includes(head, last.id)?
        {
            contact.fork = Some(Last {
                ancestors: Vec::new(),
                ..last.clone()
            });
        }
        Ok(())
    }

    /// With the latest common ancestors of each two bases, unless one of them cannot be read.
    pub(super) fn past(&self, bases: &[Snapshot]) -> Result<Past<Snapshot>> {
        let mut past = Past::of(bases.to_vec());
        for [one, other] in (0..bases.len()).flat_map(|one| (0..one).map(move |it| [one, it])) {
            let latest = self.latest(&self.link.archive.common(&bases[one], &bases[other])?)?;
            if latest.is_empty() || past.forebears.len() > MOST {
                return Ok(Past::of(past.bases));
            }
            for snapshot in latest {
                let known = past.forebears.iter().position(|it| it.id == snapshot.id);
                past.forks.push(Fork {
                    bases: [one, other],
                    forebear: known.unwrap_or(past.forebears.len()),
                });
                past.forebears.extend(known.is_none().then_some(snapshot));
            }
        }
        Ok(past)
    }

    /// None if one of them cannot be read.
    pub(super) fn latest(&self, common: &BTreeSet<SnapshotId>) -> Result<Vec<Snapshot>> {
        let (link, archive) = (&*self.link, &self.link.archive);
        let mut bases = Vec::new();
        for &id in common.iter().rev() {
            if !archive.any_includes(&bases, id)? {
                match link.snapshot(id)?.filter(|_| bases.len() < MOST) {
                    Some(base) => bases.push(base),
                    None => return Ok(Vec::new()),
                }
            }
        }
        Ok(bases)
    }
}
