//! One sync: takes in the remote's heads one by one, then sends the wallet as their child.
//! `docs/sync-protocol.md` argues why that loses nothing.

mod bases;
mod carrier;
mod heads;
mod join;
mod own;
mod send;
mod side;
mod twins;

use std::collections::BTreeSet;

use anyhow::{Result, bail};

use super::format::{Digest, SnapshotId};
use super::halt::Halt;
use super::link::{ATTEMPTS, Link};
use super::merge;
use super::soundness::require_strong_keys;
use super::transfer::{Avoided, Upload};
use crate::access::slots::seen::SlotId;
use crate::access::unlock::{Session, child_names};
use crate::terminal::escape::escape;
use crate::terminal::report;
use heads::{Head, Heads, Standing};
use own::Own;
pub(super) use own::marker_of;
pub(crate) use own::note_present_key;

/// A marker has room for the heads that are taken in between two sends.
const HEADS_PER_SEND: usize = 16;

#[derive(Default)]
pub(crate) struct Choices {
    /// Heads that the user vouches for.
    pub accept: Vec<String>,
    /// Trust the remote to hold nothing.
    pub resend: bool,
    pub data_only: bool,
    /// Send the whole wallet, although its remotes so far have its data alone.
    pub whole: bool,
    /// Leave no merge to another machine.
    pub needs_one_head: bool,
}

impl Choices {
    pub(super) fn accepts(&self, id: SnapshotId) -> bool {
        self.accept.iter().any(|name| id.is_called(name))
    }
}

#[derive(Default)]
pub(crate) struct Outcome {
    /// The heads that were taken in.
    pub received: usize,
    /// With the bytes that it took.
    pub sent: Option<(SnapshotId, u64)>,
    /// Those that were given.
    pub(super) warnings: BTreeSet<String>,
    /// The heads that could not be taken in yet, and why.
    pub left: Vec<(SnapshotId, anyhow::Error)>,
    /// The head whose objects stopped the sync.
    pub in_the_way: Option<SnapshotId>,
    pub retired: Vec<SnapshotId>,
    /// The entries that hold the second value of a conflict, as a message names them.
    pub conflicts: Vec<String>,
    /// The slot that opened the wallet is no longer in it.
    pub lost_slot: bool,
    /// A snapshot was sent that refuses a credential or a key which opens its parent.
    pub has_shut_out: bool,
}

impl Outcome {
    /// What to say if it [has shut someone out](Self::has_shut_out).
    pub(crate) const OLD_SNAPSHOTS: &str = "earlier snapshots still open with the credentials of \
        their time; 'akt sync --prune --keep 1' removes them";

    /// At once, but not again if the sync starts over.
    pub(super) fn warn(&mut self, warning: String) {
        // The models would fill the tests' output.
        if self.warnings.insert(warning.clone()) && !cfg!(test) {
            report::warning(warning);
        }
    }

    fn blame(&mut self, head: SnapshotId, error: anyhow::Error) -> anyhow::Error {
        self.in_the_way = Halt::is_of_object(&error).then_some(head);
        error
    }
}

pub(crate) struct Syncer<'a, 'b> {
    link: &'b mut Link<'a>,
    session: &'b mut Session,
    choices: &'b Choices,
    outcome: &'b mut Outcome,
    /// The slot that the user came in by. Once a head has removed it, the session names another.
    slot_in_use: Option<SlotId>,
    /// The heads, for as long as they are worked on.
    listed: Option<Vec<SnapshotId>>,
    /// Heads that were taken in since the last send.
    unsent: usize,
    /// The digest of the wallet as the last merge left it.
    merged: Option<Digest>,
    upload: Upload,
    avoided: Avoided,
}

impl<'a, 'b> Syncer<'a, 'b> {
    pub(super) fn new(
        link: &'b mut Link<'a>,
        session: &'b mut Session,
        (choices, avoided): (&'b Choices, Avoided),
        outcome: &'b mut Outcome,
    ) -> Result<Self> {
        Ok(Self {
            slot_in_use: session.slot_id()?,
            link,
            session,
            choices,
            outcome,
            listed: None,
            unsent: 0,
            merged: None,
            upload: Upload::default(),
            avoided,
        })
    }

    pub(crate) fn run(mut self) -> Result<()> {
        let result = self.persist();
        self.link.finish(result)?;
        self.note_conflicts(&self.session.clone())
    }

    fn note_conflicts(&mut self, session: &Session) -> Result<()> {
        let wallet = session.read()?;
        let (names, has_children) = (merge::unsettled(&wallet), !child_names(&wallet).is_empty());
        drop(wallet);
        let place = |name| match session.is_child() {
            true => format!("'{name}' in the {}", session.title()),
            false => format!("'{name}'"),
        };
        (self.outcome.conflicts).extend(names.iter().map(escape).map(place));
        // The sync is done, and a child that cannot be read does not undo that.
        if has_children && let Ok(children) = self.link.keys.children_at_hand(session) {
            for child in children {
                let _ = self.note_conflicts(&child);
            }
        }
        Ok(())
    }

    /// A mistyped id would otherwise look as if vouching did not help.
    fn check_accepted(&mut self) -> Result<()> {
        if !self.choices.accept.is_empty() {
            let heads = self.listed.insert(self.link.archive.heads()?);
            let unknown =
                (self.choices.accept.iter()).filter(|it| !heads.iter().any(|id| id.is_called(it)));
            let warning = |id| format!("the remote has no head '{}' to accept", escape(id));
            unknown.for_each(|id| self.outcome.warn(warning(id)));
        }
        Ok(())
    }

    fn persist(&mut self) -> Result<()> {
        self.check_accepted()?;
        let mut attempts = 1;
        loop {
            match self.step() {
                Ok(true) => return Ok(()),
                Ok(false) => {}
                Err(error) if attempts < ATTEMPTS && self.may_pass(&error)? => {
                    log::info!("starting over: {error}");
                    (attempts, self.outcome.in_the_way) = (attempts + 1, None);
                }
                Err(error) => return Err(error),
            }
        }
    }

    /// Whether another try may go better. A listing is no instant's, so it can miss a new head.
    fn may_pass(&mut self, error: &anyhow::Error) -> Result<bool> {
        let before = self.listed.take();
        Ok(match error.downcast_ref() {
            Some(Halt::Restless) => true,
            Some(Halt::NotArrived(_) | Halt::Headless(_) | Halt::WentBack(_)) => {
                self.listed = Some(self.link.archive.heads()?);
                self.listed != before
            }
            _ => false,
        })
    }

    /// Returns whether the sync is done.
    fn step(&mut self) -> Result<bool> {
        let own = Own::of(&self.session.read()?)?;
        let listed = match &mut self.listed {
            Some(listed) => listed,
            none => none.insert(self.link.archive.heads()?),
        };
        let heads = Heads::load(self.link, &own, listed, self.choices, self.outcome)?;
        if !self.choices.resend {
            heads.require_last(self.link, &own)?;
        }
        self.outcome.retired.clone_from(&heads.retired);
        let pending = self.pending(&own, &heads)?;
        let is_done = match pending.is_empty() {
            true => self.is_sent(&own, &heads)?,
            false => self.leaves_twins(&own, &heads, &pending)?,
        };
        if is_done {
            return self.tidy(&own, &heads).map(|()| true);
        }
        if own.marker.is_new() && heads.open.is_empty() {
            require_strong_keys(&self.session.read()?)?;
        }
        if self.link.begins_lease() {
            // What is no longer a head may have been pruned before the lease.
            let listed = self.listed.insert(self.link.archive.heads()?);
            self.link.forget(|id| !listed.contains(id));
            self.upload = Upload::default();
            return Ok(false);
        }
        match pending.first() {
            Some(head) if self.unsent < HEADS_PER_SEND || head.standing == Standing::Ahead => {
                self.take_in_or_leave(&own, &heads, head)?;
                Ok(false)
            }
            next => {
                self.send(&own, &heads)?;
                (self.listed, self.unsent) = (None, 0);
                Ok(next.is_none())
            }
        }
    }

    /// Whether the wallet has the changes of the snapshot `id`.
    fn has(&self, own: &Own, heads: &Heads, id: SnapshotId) -> Result<bool> {
        let claimed = heads.snapshots().filter(|it| own.marker.has(it.id));
        Ok(self.earlier_on_remote(own).contains(&id)
            || own.marker.has(id)
            || self.link.archive.any_includes(claimed, id)?)
    }

    /// What the wallet descends from, by this machine's memory, if the remote is not trusted to know.
    fn earlier_on_remote(&self, own: &Own) -> &[SnapshotId] {
        match &self.link.contact.last {
            Some(last) if self.choices.resend && own.marker.has(last.id) => &last.ancestors,
            _ => &[],
        }
    }

    /// The heads to take in. One that follows from the wallet comes early, as it may need no merge.
    fn pending<'h>(&self, own: &Own, heads: &'h Heads) -> Result<Vec<&'h Head>> {
        let mut pending = Vec::new();
        for head in &heads.open {
            let id = head.snapshot.id;
            let is_left = self.outcome.left.iter().any(|(left, _)| *left == id);
            if !is_left && !self.has(own, heads, id)? {
                let follows = match own.marker.claims().next() {
                    Some(claim) => self.link.archive.includes(&head.snapshot, claim)?,
                    None => false,
                };
                pending.push((head.standing, !follows, head));
            }
        }
        pending.sort_by_key(|(standing, is_aside, _)| (*standing, *is_aside));
        Ok(pending.into_iter().map(|(.., head)| head).collect())
    }

    /// Our own changes are sent even if a head must wait, but never under keys that it has retired.
    fn take_in_or_leave(&mut self, own: &Own, heads: &Heads, head: &Head) -> Result<()> {
        let Err(error) = self.take_in(own, heads, head) else {
            self.outcome.received += 1;
            self.unsent += 1;
            return Ok(());
        };
        let id = head.snapshot.id;
        let can_wait = match error.downcast_ref() {
            Some(Halt::LockedChild) => true,
            // Sending would retire a head that is behind, and its password would then not be enough.
            Some(Halt::WouldLockOut) => head.standing == Standing::Level,
            _ => Halt::is_late(&error),
        };
        if can_wait && head.standing != Standing::Ahead && heads.have_kin(own) {
            self.note_fork(&head.snapshot)?;
            self.outcome.left.push((id, error));
            return Ok(());
        }
        match error.downcast_ref() {
            Some(Halt::LockedChild) => bail!(Halt::LockedChildHere),
            _ => Err(self.outcome.blame(id, error)),
        }
    }

    fn tidy(&mut self, own: &Own, heads: &Heads) -> Result<()> {
        if let Some(made) = heads.snapshots().find(|it| own.marker.made == Some(it.id)) {
            self.link.remember(made)?;
        }
        for id in &heads.spent {
            // The remote may be one that this machine can only read.
            if heads.include(self.link, *id)? && self.link.archive.behead(*id).is_err() {
                break;
            }
        }
        Ok(())
    }
}
