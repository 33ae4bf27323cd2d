//! Keeps enough of the disk free that every accepted change can be saved.

use std::fs::File;
use std::io;

use fuser::Errno;
use keystore_core::Wallet;

use super::{Answer, BLOCK, Store, errno};

/// Kept for the commit of a removal, which needs room before it frees any.
const RESERVE: u64 = 1 << 20;

/// Changes that are held in memory up to this size.
const MAX_PENDING: u64 = 16 << 20;

/// The wallet file and, for a split wallet, one of its data files, which may be on another disk.
pub(super) struct Disks(Vec<File>);

impl Disks {
    pub fn of(wallet: &Wallet) -> io::Result<Self> {
        let files = wallet.paths().into_iter().take(2).map(File::open);
        files.collect::<io::Result<_>>().map(Self)
    }

    /// The size and the free bytes of the fuller one.
    fn space(&self) -> Answer<(u64, u64)> {
        // Some network file systems tell nothing. Their writes must then fail by themselves.
        let mut fullest = (0, u64::MAX / 2);
        for file in &self.0 {
            let disk = rustix::fs::fstatvfs(file).map_err(|_| Errno::EIO)?;
            let free = disk.f_bavail.saturating_mul(disk.f_frsize);
            if disk.f_blocks > 0 && free < fullest.1 {
                fullest = (disk.f_blocks.saturating_mul(disk.f_frsize), free);
            }
        }
        Ok(fullest)
    }
}

/// The disk space for this many bytes of a value, with their keys and the blocks at either end.
fn cost(bytes: u64) -> u64 {
    bytes.saturating_add(bytes / 16 + 4 * BLOCK)
}

impl Store {
    /// What a commit would write now: the blocks, and the journal.
    fn commit_cost(&self) -> u64 {
        2 * self.wallet.pending_bytes()
    }

    fn has_room_for(&self, bytes: u64) -> Answer<bool> {
        let free = self.disks.space()?.1.saturating_sub(self.commit_cost());
        let needed = cost(bytes.saturating_add(self.appends.unwritten())).saturating_add(RESERVE);
        // Free blocks inside the wallet take data, but the journal always goes at its end.
        Ok(free >= needed || (free >= RESERVE / 2 && free + self.reusable_bytes()? >= needed))
    }

    fn reusable_bytes(&self) -> Answer<u64> {
        self.wallet.read(Wallet::free_bytes).map_err(errno)
    }

    /// Call before a change that adds this many bytes, and never in the middle of one: it may save.
    pub fn make_room(&mut self, bytes: u64) -> Answer<()> {
        // The user may not have seen the warning, and believe that the wallet gets the data.
        if self.is_diverted {
            return Err(Errno::EROFS);
        }
        if self.wallet.pending_bytes() < MAX_PENDING && self.has_room_for(bytes)? {
            return Ok(());
        }
        // This frees the blocks of all that was removed or overwritten.
        self.save()?;
        self.has_room_for(bytes)?.then_some(()).ok_or(Errno::ENOSPC)
    }

    /// The same for a change that adds nothing. It may use the reserve, and is never refused.
    pub fn make_room_to_shrink(&mut self) {
        let free = self.disks.space().map_or(0, |(_, free)| free);
        if self.commit_cost() >= (free / 2).min(2 * MAX_PENDING) {
            // The failure is reported, and this change may be what makes the next save work.
            let _ = self.save();
        }
    }

    /// The size of the disk, and how much of it files can still have.
    pub fn space(&self) -> Answer<(u64, u64)> {
        let (size, free) = self.disks.space()?;
        let owed = RESERVE + self.commit_cost() + cost(self.appends.unwritten());
        let available = (free + self.reusable_bytes()?).saturating_sub(owed);
        Ok((size, (available / 17 * 16).min(size)))
    }
}
