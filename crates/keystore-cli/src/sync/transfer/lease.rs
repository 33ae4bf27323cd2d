//! Tells `--prune` that a sync is under way. It keeps nobody else from syncing.

use std::cell::Cell;

use anyhow::Result;

use super::archive::Objects;
use super::{Archive, Folder};
use crate::sync::halt::Halt;
use crate::terminal::time;

const HOUR: u64 = 3600;
const RENEWAL: u64 = HOUR;
/// The gap between these two is how far clocks may differ.
const TRUSTED: u64 = 12 * HOUR;
const HEEDED: u64 = 24 * HOUR;

pub(crate) struct Lease {
    objects: Objects,
    owner: u64,
    since: Cell<u64>,
}

fn path(owner: u64, since: u64) -> String {
    Folder::Leases.path(format_args!("{since:016x}-{owner:016x}"))
}

fn all(objects: &Objects) -> Result<Vec<(u64, u64)>> {
    let parse = |name: &str| {
        let (since, owner) = name.split_once('-')?;
        let number = |text| u64::from_str_radix(text, 16).ok();
        Some((number(owner)?, number(since)?))
    };
    let listed = objects.list(Folder::Leases, parse)?;
    Ok(listed.into_iter().map(|(lease, _)| lease).collect())
}

impl Lease {
    /// No other sync of this `owner` runs meanwhile.
    pub(crate) fn take(archive: &Archive, owner: u64) -> Result<Self> {
        let (objects, now) = (archive.objects.clone(), time::now());
        objects.put(&path(owner, now), &[])?;
        Ok(Self {
            objects,
            owner,
            since: Cell::new(now),
        })
    }

    /// Whether `--prune` may have stopped heeding it, as after a long sleep.
    pub(crate) fn has_lapsed(&self) -> bool {
        time::now().saturating_sub(self.since.get()) >= TRUSTED
    }

    pub(crate) fn keep(&self) -> Result<()> {
        let (since, now) = (self.since.get(), time::now());
        if self.has_lapsed() {
            return Err(Halt::Restless.into());
        }
        if now.saturating_sub(since) >= RENEWAL {
            self.objects.put(&path(self.owner, now), &[])?;
            self.since.set(now);
            self.objects.remove(&path(self.owner, since))?;
        }
        Ok(())
    }

    /// Removes the leases that killed syncs of `owner` left, and those that have run out.
    /// Returns whether any is left.
    pub(crate) fn sweep(archive: &Archive, owner: u64) -> Result<bool> {
        let (now, mut is_any_left) = (time::now(), false);
        for (holder, since) in all(&archive.objects)? {
            if holder == owner || now.abs_diff(since) >= HEEDED {
                archive.objects.remove(&path(holder, since))?;
            } else {
                is_any_left = true;
            }
        }
        Ok(is_any_left)
    }

    /// One that is just dropped stays until it is swept, so that a failure is reported at once.
    pub(crate) fn release(self) -> Result<()> {
        self.objects.remove(&path(self.owner, self.since.get()))
    }
}
