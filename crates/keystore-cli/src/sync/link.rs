//! One wallet and one remote, for the length of a command.

use std::cell::RefCell;
use std::collections::HashMap;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;

use anyhow::{Result, bail};
use keystore_core::replica::Replica;

use super::format::{Digest, SnapshotId, digest_of};
use super::halt::Halt;
use super::keychain::Keychain;
use super::memory::{Contact, Last, Memory};
use super::remote::Store;
use super::soundness::{Inspection, verify_root};
use super::transfer::{self, Archive, Draft, Folder, Lease, Local, Sealed, Snapshot, Upload};
use crate::access::unlock::{Effort, Session};

/// How often a sync starts over because something changed under it.
pub(super) const ATTEMPTS: usize = 8;
const KNOWN_ANCESTORS: usize = 256;

/// What a remote knows a wallet by.
pub(crate) fn identity(info: &keystore_core::FileInfo) -> Digest {
    digest_of(info.uuid().as_bytes())
}

enum Leasing {
    NotYet,
    Held(Lease),
    /// A remote that cannot be written can still be read.
    Refused(Halt),
}

pub(crate) struct Link<'a> {
    pub(super) keys: Keychain<'a>,
    pub(super) archive: Archive,
    pub(super) memory: Memory,
    pub(super) contact: Contact,
    pub(super) wallet: Digest,
    /// Whether an old snapshot that is damaged counts as pruned.
    pub(super) expects_damage: bool,
    leasing: Leasing,
    has_leftovers: bool,
    /// Snapshots never change, so each is fetched once.
    opened: RefCell<HashMap<SnapshotId, Snapshot>>,
}

impl<'a> Link<'a> {
    pub(crate) fn new(
        keys: Keychain<'a>,
        (store, address): (Arc<dyn Store>, &OsStr),
        memory: Memory,
        wallet: Digest,
    ) -> Self {
        Self {
            keys,
            archive: Archive::new(store),
            contact: memory.contact(address.as_bytes()),
            memory,
            wallet,
            leasing: Leasing::NotYet,
            has_leftovers: false,
            expects_damage: false,
            opened: RefCell::default(),
        }
    }

    pub(super) fn sealed(&self, id: SnapshotId) -> Result<Sealed> {
        let sealed = self.archive.require(id)?;
        match sealed.front.wallet == self.wallet {
            true => Ok(sealed),
            // Its name has one of our keys.
            false if self.keys.has(id.key) => bail!(Halt::Damaged(Folder::Snapshots.path(id))),
            false => bail!(Halt::Foreign(id)),
        }
    }

    /// Authenticates a snapshot. `None` if its keys are not to be had with this effort.
    pub(super) fn open(&self, id: SnapshotId, effort: Effort) -> Result<Option<Snapshot>> {
        if let Some(snapshot) = self.opened.borrow().get(&id) {
            return Ok(Some(snapshot.clone()));
        }
        let snapshot = self.keys.open(&self.sealed(id)?, effort)?;
        self.opened
            .borrow_mut()
            .extend(snapshot.clone().map(|it| (id, it)));
        Ok(snapshot)
    }

    /// The same without asking, for one that may have been pruned.
    pub(super) fn snapshot(&self, id: SnapshotId) -> Result<Option<Snapshot>> {
        match self.open(id, Effort::Silent) {
            Err(error) if Halt::is_missing(&error) => Ok(None),
            Err(error) if self.expects_damage && Halt::is_of_object(&error) => Ok(None),
            opened => opened,
        }
    }

    /// These snapshots are fetched again when they are needed.
    pub(super) fn forget(&self, is_forgotten: impl Fn(&SnapshotId) -> bool) {
        self.opened.borrow_mut().retain(|id, _| !is_forgotten(id));
    }

    /// The snapshot's files, with only those blocks fetched that `local` lacks.
    pub(super) fn replica(&self, snapshot: &Snapshot, local: Local<'_>) -> Result<Replica> {
        let replica = Replica::over(local.wallet, snapshot.layout())?;
        transfer::fetch(&self.archive, snapshot, Some(local), &replica)?;
        Ok(replica)
    }

    pub(super) fn remember(&mut self, snapshot: &Snapshot) -> Result<()> {
        let mut ancestors = snapshot.body.lineage.recent.clone();
        if let Some(last) = &self.contact.last {
            if last.id == snapshot.id {
                return self.memory.remember(&self.contact);
            }
            if ancestors.contains(&last.id) || snapshot.body.parents.contains(&last.id) {
                ancestors.extend(last.ancestors.iter().chain([&last.id]));
            }
        }
        ancestors.retain(|id| snapshot.knows(id.key));
        ancestors.sort_by(|a, b| b.cmp(a));
        ancestors.dedup();
        ancestors.truncate(KNOWN_ANCESTORS);
        self.contact.is_data_only = snapshot.front.is_data_only();
        self.contact.last = Some(Last {
            id: snapshot.id,
            digest: snapshot.body.digest,
            ancestors,
            children: snapshot.body.children.clone(),
            census: snapshot.body.census.clone(),
        });
        self.memory.remember(&self.contact)
    }

    /// Sends the packs of a snapshot of `session`'s wallet, and verifies the values in them. Then it
    /// shows the snapshot in place of those of `heads` that it descends from.
    pub(super) fn publish(
        &mut self,
        (upload, draft): (&mut Upload, Draft<'_>),
        session: &Session,
        heads: &[SnapshotId],
    ) -> Result<Snapshot> {
        let (inspection, local) = (Inspection::of(&draft), draft.local);
        let verify = |blocks: &_| verify_root(session, local, blocks);
        let snapshot = upload.prepare(&self.archive, self.lease()?, draft, verify)?;
        inspection.pass(&self.keys, (session, local), &upload.changed)?;
        self.lease()?.keep()?;
        self.archive.publish(&snapshot)?;
        self.remember(&snapshot)?;
        for &id in heads {
            if snapshot.body.parents.contains(&id) || self.archive.includes(&snapshot, id)? {
                self.archive.behead(id)?;
            }
        }
        Ok(snapshot)
    }

    /// Takes a lease unless that was tried. If it was not, what was listed before may be pruned.
    pub(super) fn begins_lease(&mut self) -> bool {
        let is_due = match &self.leasing {
            Leasing::NotYet => {
                self.has_leftovers = self.memory.note_lease(true);
                true
            }
            Leasing::Held(lease) => lease.has_lapsed(),
            Leasing::Refused(_) => false,
        };
        if is_due {
            self.has_leftovers |= matches!(self.leasing, Leasing::Held(_));
            let taken = Lease::take(&self.archive, self.memory.owner());
            self.leasing = match taken {
                Ok(lease) => Leasing::Held(lease),
                Err(error) => Leasing::Refused(error.downcast().unwrap_or(Halt::Restless)),
            };
        }
        is_due
    }

    /// For writing, which is never done without one.
    pub(super) fn lease(&self) -> Result<&Lease> {
        match &self.leasing {
            Leasing::Held(lease) => Ok(lease),
            Leasing::Refused(halt) => Err(halt.clone().into()),
            Leasing::NotYet => Err(Halt::Restless.into()),
        }
    }

    /// For reading, which a pruning must not cut short.
    pub(super) fn leased<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.begins_lease();
        let result = work(self);
        self.finish(result)
    }

    /// Ends the lease after the work, unless that found the remote out of reach.
    pub(super) fn finish<T>(&mut self, result: Result<T>) -> Result<T> {
        let is_cut_off = result.as_ref().is_err_and(Halt::is_of_store);
        if let Leasing::Held(lease) = std::mem::replace(&mut self.leasing, Leasing::NotYet)
            && !is_cut_off
        {
            let released = match self.has_leftovers {
                true => Lease::sweep(&self.archive, self.memory.owner()).map(drop),
                false => lease.release(),
            };
            // The work is done, and the next sync tries again.
            self.memory.note_lease(released.is_err());
        }
        result
    }
}
