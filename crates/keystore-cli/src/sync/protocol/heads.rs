//! Reads a remote's heads, and finds out how their keys stand to the wallet's.

use anyhow::{Result, bail, ensure};

use super::own::Own;
use super::{Choices, Outcome};
use crate::access::unlock::Effort;
use crate::sync::format::SnapshotId;
use crate::sync::halt::Halt;
use crate::sync::link::Link;
use crate::sync::transfer::Snapshot;

/// In the order in which heads are taken in.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Standing {
    /// Under keys that followed the wallet's.
    Ahead,
    Level,
    /// Under keys that the wallet has left, or that lost out to its own.
    Behind,
}

pub(super) struct Head {
    pub snapshot: Snapshot,
    pub standing: Standing,
}

#[derive(Default)]
pub(super) struct Heads {
    /// Authenticated, and to be taken in.
    pub open: Vec<Head>,
    /// Their changes are in the wallet or in an open head, so they can go after those.
    pub spent: Vec<SnapshotId>,
    /// Under keys that a rekey has retired. Whoever was shut out by it could have written them.
    pub retired: Vec<SnapshotId>,
}

impl Heads {
    /// `listed` has the latest first.
    pub(super) fn load(
        link: &Link<'_>,
        own: &Own,
        listed: &[SnapshotId],
        choices: &Choices,
        outcome: &mut Outcome,
    ) -> Result<Self> {
        let (mut heads, mut behind) = (Self::default(), Vec::new());
        for &id in listed {
            if heads.include(link, id)? {
                heads.spent.push(id);
                continue;
            }
            match heads.add(link, own, id, choices) {
                Ok(true) => {}
                Ok(false) => behind.push(id),
                Err(error) if !own.marker.has(id) => return Err(outcome.blame(id, error)),
                Err(error) if choices.resend && Halt::is_of_object(&error) => heads.spent.push(id),
                Err(error) => return Err(error),
            }
        }
        // The marker may also name a send that failed, so it only stands in for a lost memory.
        let is_rekey_out = !heads.open.is_empty()
            || (link.memory.has_sent(own.key.id))
                .unwrap_or_else(|| own.marker.claims().any(|it| it.key == own.key.id));
        for id in behind {
            let is_ours = own.marker.has(id);
            if is_rekey_out && !is_ours && !choices.accepts(id) {
                heads.retired.push(id);
                continue;
            }
            let effort = if is_ours {
                Effort::Silent
            } else {
                Effort::Asking
            };
            match link.open(id, effort)? {
                Some(snapshot) => heads.open.push(Head {
                    snapshot,
                    standing: Standing::Behind,
                }),
                None if is_ours => heads.spent.push(id),
                None => bail!(Halt::NeedsCredential(id)),
            }
        }
        Ok(heads)
    }

    /// Returns false if the head is behind. Those must not hide a head that is not.
    fn add(
        &mut self,
        link: &Link<'_>,
        own: &Own,
        id: SnapshotId,
        choices: &Choices,
    ) -> Result<bool> {
        let was_ours = own.marker.has_had(id.key);
        let effort = if was_ours {
            Effort::Silent
        } else {
            Effort::Asking
        };
        let Some(snapshot) = link.open(id, effort)? else {
            ensure!(was_ours, Halt::NeedsCredential(id));
            return Ok(false);
        };
        ensure!(!snapshot.front.is_data_only(), Halt::DataOnly);
        let standing = if id.key == own.key.id {
            Standing::Level
        } else if snapshot.knows(own.key.id) {
            Standing::Ahead
        } else {
            // The wallet's keys would win, and may be ones that a rekey retired before any sync.
            let is_shared = |proof| own.marker.proofs.contains(proof);
            ensure!(
                snapshot.body.proofs.iter().any(is_shared),
                Halt::Unrelated(id)
            );
            ensure!(was_ours || choices.accepts(id), Halt::Unproven(id));
            return Ok(false);
        };
        self.open.push(Head { snapshot, standing });
        Ok(true)
    }

    pub(super) fn snapshots(&self) -> impl Iterator<Item = &Snapshot> {
        self.open.iter().map(|head| &head.snapshot)
    }

    /// Whether `id` is an open head, or an ancestor of one.
    pub(super) fn include(&self, link: &Link<'_>, id: SnapshotId) -> Result<bool> {
        link.archive.any_includes(self.snapshots(), id)
    }

    /// Whether an open head shares an origin with the wallet. A copy that has no kin on a remote must
    /// send no head beside the others: no merge has checked its slots, and a clone could pick it.
    pub(super) fn have_kin(&self, own: &Own) -> bool {
        (self.snapshots()).any(|it| own.marker.is_kin_of(&it.body.origins))
    }

    /// The same for the retired heads, as far as they can be read.
    pub(super) fn have_retired_kin(&self, link: &Link<'_>, own: &Own) -> Result<bool> {
        for &id in &self.retired {
            if (link.snapshot(id)?).is_some_and(|it| own.marker.is_kin_of(&it.body.origins)) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// A remote only ever gains, so it must still have what it had last time.
    pub(super) fn require_last(&self, link: &Link<'_>, own: &Own) -> Result<()> {
        match &link.contact.last {
            // Those heads are not read.
            Some(last) if last.id.key != own.key.id && !self.retired.is_empty() => Ok(()),
            Some(last) if !self.spent.contains(&last.id) && !self.include(link, last.id)? => {
                Err(link.archive.explain_loss(last.id))
            }
            _ => Ok(()),
        }
    }
}
