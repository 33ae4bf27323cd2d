//! Finds the snapshots from which the wallet and a head went their own ways.

use std::collections::BTreeSet;

use anyhow::Result;

use super::Syncer;
use super::heads::Heads;
use super::own::Own;
use crate::sync::format::{Marker, SnapshotId};
use crate::sync::link::Link;
use crate::sync::memory::{Contact, Last};
use crate::sync::merge::{Fork, Past};
use crate::sync::transfer::Snapshot;

/// More are too rare to be worth a replica each.
const MOST: usize = 8;

impl Syncer<'_, '_> {
    /// The latest common ancestors, or none if one of them cannot be read. An earlier one would not
    /// do: against it, a value that was put back would look unchanged, and lose.
    pub(super) fn bases(&self, own: &Own, heads: &Heads, head: &Snapshot) -> Result<Vec<Snapshot>> {
        let (link, archive) = (&*self.link, &self.link.archive);
        let mut common = BTreeSet::new();
        for claim in own.marker.claims() {
            if archive.includes(head, claim)? {
                common.insert(claim);
            } else if heads.include(link, claim)? {
                match link.snapshot(claim)? {
                    Some(claimed) => common.extend(archive.common(&claimed, head)?),
                    None => return Ok(Vec::new()),
                }
            }
        }
        self.latest(common)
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

    /// Whether both sides seem to have a later snapshot of another remote than any base has. The
    /// bases are then earlier than what the two have in common. One that was never sent counts too.
    pub(super) fn have_met_elsewhere(
        &self,
        head: &Snapshot,
        [ours, theirs]: [&Marker; 2],
        bases: &[&Marker],
    ) -> Result<bool> {
        let latest_elsewhere = |claims: &mut dyn Iterator<Item = SnapshotId>| {
            let mut latest = None;
            for claim in claims {
                if !self.link.archive.includes(head, claim)? {
                    latest = latest.max(Some(claim));
                }
            }
            anyhow::Ok(latest)
        };
        let is_shared = |it: &SnapshotId| ours.has(*it) || self.link.memory.has_seen(*it);
        Ok(latest_elsewhere(&mut theirs.claims().filter(is_shared))?
            > latest_elsewhere(&mut bases.iter().flat_map(|it| it.claims()))?)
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
            let latest = self.latest(self.link.archive.common(&bases[one], &bases[other])?)?;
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

    fn latest(&self, common: BTreeSet<SnapshotId>) -> Result<Vec<Snapshot>> {
        let (link, archive) = (&*self.link, &self.link.archive);
        let mut bases = Vec::new();
        for id in common.into_iter().rev() {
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
