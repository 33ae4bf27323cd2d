//! Opens the states that a merge reads, each in a replica.

use anyhow::{Context as _, Result, ensure};
use keystore_core::replica::Replica;

use super::Syncer;
use super::heads::Heads;
use super::own::{Own, marker_of};
use crate::access::unlock::Session;
use crate::sync::format::{ChildDigest, Marker};
use crate::sync::halt::Halt;
use crate::sync::joint::State;
use crate::sync::merge::{Fork, Past};
use crate::sync::transfer::{Folder, Local, Snapshot};

/// A state of the wallet, open in a replica.
pub(super) struct Side {
    pub replica: Replica,
    pub session: Session,
    pub marker: Marker,
    pub children: Vec<ChildDigest>,
}

impl Side {
    fn new(replica: Replica, session: Session, children: &[ChildDigest]) -> Result<Self> {
        Ok(Self {
            marker: marker_of(&session.read()?)?,
            children: children.to_vec(),
            replica,
            session,
        })
    }

    pub(super) fn state(&self) -> State<'_> {
        State {
            session: &self.session,
            children: &self.children,
            census: &self.marker.children,
        }
    }
}

/// Whether two sides may have an edit in common that none of the `earlier` states has. Against those,
/// a value that was put back would look unchanged, and lose.
fn share_more<'a>([one, other]: [&Marker; 2], earlier: impl IntoIterator<Item = &'a Side>) -> bool {
    let earlier = Vec::from_iter(earlier.into_iter().map(|it| &it.marker.edits));
    one.edits.shares_more_than(&other.edits, &earlier)
}

impl Syncer<'_, '_> {
    pub(super) fn own_side(&self, local: Local<'_>) -> Result<Side> {
        let keys = &self.link.keys;
        let replica = Replica::over(local.wallet, local.survey.layout())?;
        let locked = replica.open(&keys.opener.replica_options()?)?;
        let session = Session::over(&keys.path, &locked, self.session.keys());
        Side::new(
            replica,
            session.context(Halt::Restless)?,
            &local.survey.children,
        )
    }

    pub(super) fn side(&self, snapshot: &Snapshot, local: Local<'_>) -> Result<Side> {
        let replica = self.link.replica(snapshot, local)?;
        let session = self.link.keys.session(&replica, snapshot)?;
        let side = Side::new(replica, session, &snapshot.body.children)?;
        let damaged = Halt::Damaged(Folder::Snapshots.path(snapshot.id));
        ensure!(side.marker.made == Some(snapshot.id), damaged);
        Ok(side)
    }

    fn base_sides(&self, bases: &[Snapshot], local: Local<'_>) -> Result<Vec<Side>> {
        let mut sides = Vec::new();
        for base in bases {
            let error = match self.side(base, local) {
                Ok(side) => {
                    sides.push(side);
                    continue;
                }
                Err(error) => error,
            };
            let is_lost = match error.downcast_ref() {
                Some(Halt::NotArrived(_)) if !self.choices.resend => {
                    // Pruning takes a snapshot before its packs.
                    self.link.archive.sealed(base.id)?.is_none()
                }
                _ => self.choices.resend && Halt::is_of_object(&error),
            };
            return if is_lost { Ok(Vec::new()) } else { Err(error) };
        }
        Ok(sides)
    }

    /// It has no bases unless they have every edit that both sides have.
    pub(super) fn shared_past(
        &self,
        (own, heads, head): (&Own, &Heads, &Snapshot),
        local: Local<'_>,
        theirs: &Marker,
    ) -> Result<Past<Side>> {
        // An edit that is drawn for this merge is not in `own`, and nobody can have forgotten it.
        let is_too_early = |past: &Past<Side>| share_more([&own.marker, theirs], &past.bases);
        let Some(mut common) = self.common_ancestors(own, heads, head)? else {
            return Ok(Past::of(Vec::new()));
        };
        let mut past = self.past_sides(&self.latest(&common)?, local)?;
        if is_too_early(&past) {
            let count = common.len();
            common.extend(self.covered_ancestors(own, head)?);
            if common.len() > count {
                past = self.past_sides(&self.latest(&common)?, local)?;
            }
        }
        Ok(if is_too_early(&past) {
            Past::of(Vec::new())
        } else {
            past
        })
    }

    fn past_sides(&self, bases: &[Snapshot], local: Local<'_>) -> Result<Past<Side>> {
        let mut sides = Past::of(self.base_sides(bases, local)?);
        let forebears = (self.past(&bases[..sides.bases.len()]))
            .and_then(|it| Ok((self.base_sides(&it.forebears, local)?, it.forks)));
        match forebears {
            // They only spare conflicts.
            Err(error) if Halt::is_of_object(&error) => {}
            found => (sides.forebears, sides.forks) = found?,
        }
        let is_too_early = |Fork { bases, .. }: &Fork| {
            let forks = sides.forks.iter().filter(|it| it.bases == *bases);
            let forebears = forks.filter_map(|it| sides.forebears.get(it.forebear));
            share_more(bases.map(|it| &sides.bases[it].marker), forebears)
        };
        if sides.forks.iter().any(is_too_early) {
            return Ok(Past::of(sides.bases));
        }
        Ok(sides)
    }
}
