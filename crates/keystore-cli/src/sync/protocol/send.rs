//! Makes a snapshot of the wallet, and sends it.

use anyhow::{Result, bail};

use super::Syncer;
use super::heads::Heads;
use super::own::{Own, set_marker, unlocking_blocks};
use crate::sync::format::{Digest, SnapshotId};
use crate::sync::halt::Halt;
use crate::sync::soundness::verify_holes;
use crate::sync::transfer::{Avoided, Draft, Local, Snapshot, Survey, Upload};

impl Syncer<'_, '_> {
    /// That of this remote's snapshot that the wallet was once equal to. `None` if it surely is not now.
    fn digest_here(&self, own: &Own, heads: &Heads) -> Result<Option<Digest>> {
        let Some(made) = own.marker.made else {
            return Ok(None);
        };
        let digest =
            |it: &Snapshot| (it.front.unlocking == own.unlocking).then_some(it.body.digest);
        let head = heads.snapshots().find(|it| it.id == made);
        Ok(match (head, &self.link.contact.last) {
            _ if !heads.include(self.link, made)? => None,
            (Some(head), _) => digest(head),
            (None, Some(last)) if last.id == made => Some(last.digest),
            (None, _) => self.link.snapshot(made)?.as_ref().and_then(digest),
        })
    }

    /// That of the wallet when it got its marker. `None` if that is unknown, or it surely is not now.
    pub(super) fn digest_at_marker(&self, own: &Own, heads: &Heads) -> Result<Option<Digest>> {
        Ok(match own.marker.made {
            None => self.merged,
            Some(made) if heads.include(self.link, made)? => self.digest_here(own, heads)?,
            Some(made) => self.link.memory.digest_of(made),
        })
    }

    /// Whether the remote has the wallet as it is, and no second head that it descends from.
    pub(super) fn is_sent(&self, own: &Own, heads: &Heads) -> Result<bool> {
        let is_other = |it: &Snapshot| own.marker.merged.contains(&it.id);
        if !self.avoided.is_none() || heads.snapshots().any(is_other) {
            return Ok(false);
        }
        match self.digest_here(own, heads)? {
            Some(digest) => Ok(own.survey(self.session)?.digest() == digest),
            None => Ok(false),
        }
    }

    /// The latest snapshots on this remote that the wallet has, and those of them that can be read.
    fn parents(&self, own: &Own, heads: &Heads) -> Result<(Vec<SnapshotId>, Vec<Snapshot>)> {
        let mut claims = Vec::from_iter(own.marker.claims());
        claims.extend(self.earlier_on_remote(own));
        claims.sort_by(|a, b| b.cmp(a));
        claims.dedup();
        let (mut parents, mut read) = (Vec::new(), Vec::new());
        for id in claims {
            if self.link.archive.any_includes(&read, id)? {
                continue;
            }
            let is_last = self
                .link
                .contact
                .last
                .as_ref()
                .is_some_and(|it| it.id == id);
            if is_last || heads.include(self.link, id)? {
                read.extend(self.link.snapshot(id)?);
            } else if let Some(snapshot) = self.below_retired(heads, id)? {
                read.push(snapshot);
            } else if !heads.spent.contains(&id) && !self.earlier_on_remote(own).contains(&id) {
                continue;
            }
            parents.push(id);
        }
        Ok((parents, read))
    }

    /// A retired head is not read, so any snapshot that is there may be its ancestor. Left out, it
    /// would be missing as a base.
    fn below_retired(&self, heads: &Heads, id: SnapshotId) -> Result<Option<Snapshot>> {
        match heads.retired.iter().any(|head| head.key == id.key) {
            true => self.link.snapshot(id),
            false => Ok(None),
        }
    }

    pub(super) fn send(&mut self, own: &Own, heads: &Heads) -> Result<()> {
        // The marker stays as it is if the remote cannot be written.
        self.link.lease()?;
        let (parents, read) = self.parents(own, heads)?;
        let is_known = !read.is_empty() || !heads.spent.is_empty() || heads.have_kin(own);
        if let Some(&head) = heads.retired.first()
            && !is_known
            && !heads.have_retired_kin(self.link, own)?
        {
            // The usual advice on those would have this copy replace the remote's.
            self.outcome.retired.clear();
            bail!(Halt::OnlyRetired(head));
        }
        let (id, mut marker) = (SnapshotId::after(&parents, own.key.id)?, own.marker.clone());
        // The others are of further remotes, or of sends that may yet turn up.
        let mut claims = Vec::from_iter(own.marker.claims().filter(|it| parents.contains(it)));
        for claim in own.marker.claims() {
            if !self.link.archive.any_includes(&read, claim)? {
                claims.push(claim);
            }
        }
        marker.made = Some(id);
        marker.set_merged(claims);

        // It may ask the remote, so it comes before the lock.
        let unchanged = self.digest_at_marker(own, heads)?;
        let mut wallet = self.session.write()?;
        own.require_same(&wallet)?;
        if unchanged.is_none() || unchanged != Some(Survey::of(&wallet.blocks()?)?.digest()) {
            marker.edits.note_change()?;
        }
        let survey = loop {
            set_marker(&mut wallet, &mut marker)?;
            let survey = Survey::of(&wallet.blocks()?)?;
            // Only the survey finds nested children, and new ones are rare.
            if !marker.children.note(&survey.children) {
                break survey;
            }
        };
        self.link.memory.note_sending(id, survey.digest());
        verify_holes(&wallet, &survey)?;
        let unlocking = unlocking_blocks(&wallet)?;
        let slots = wallet.slots().iter().map(|it| it.id()).collect();
        drop(wallet);

        let locked = self.session.locked();
        let draft = Draft {
            id,
            wallet: self.link.wallet,
            key: &own.key,
            parents: (&parents, &read),
            edits: marker.edits.latest,
            proofs: marker.proofs,
            slots,
            census: marker.children,
            origins: marker.origins,
            unlocking,
            local: Local {
                wallet: &locked,
                survey: &survey,
            },
            heads: heads.snapshots().collect(),
            avoided: &self.avoided,
        };
        let open = heads.snapshots().map(|it| it.id);
        let all = Vec::from_iter(open.chain(heads.spent.iter().copied()));
        let snapshot = (self.link).publish((&mut self.upload, draft), self.session, &all)?;
        let before = self.outcome.sent.map_or(0, |(_, bytes)| bytes);
        self.outcome.sent = Some((id, before + self.upload.bytes));
        self.outcome.has_shut_out |= read.iter().any(|parent| {
            let is_removed = |slot| !snapshot.body.slots.contains(slot);
            parent.key.id != own.key.id || parent.body.slots.iter().any(is_removed)
        });
        (self.upload, self.avoided) = (Upload::default(), Avoided::None);
        Ok(())
    }
}
