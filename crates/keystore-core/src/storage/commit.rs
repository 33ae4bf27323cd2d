//! The commit protocol and its recovery. `docs/safety.md` argues why it is safe.

use std::mem;

use super::{Disk, Space};
use crate::error::{Error, Result};
use crate::format::journal::{Change, Journal};
use crate::format::{BLOCK, Block, BlockId, WALLET_FILE};

/// A live block of the wallet file, and what it is to become.
pub(crate) type Image = (u32, Box<Block>);

/// Replaces live blocks atomically. All fresh blocks that the images refer to are written.
/// After an error that leaves the disk unpoisoned, nothing is committed and it may be tried again.
pub(crate) fn commit(disk: &Disk, space: &mut Space, mut images: Vec<Image>) -> Result<()> {
    images.sort_by_key(|(target, _)| *target);
    let mut changes = Vec::new();
    for (target, image) in images {
        changes.push(Change::new(target, &*disk.read_block(target)?, image));
    }
    let journal = Journal {
        changes,
        freed: space.freed(),
    };
    // The journal must end the file, and must never be durable before the blocks that it names.
    cut_free_tails(disk, space)?;
    disk.sync()?;
    let start = disk.whole_blocks(WALLET_FILE)?;
    if let Err(error) = write_journal(disk, start, &journal) {
        // The journal may be whole all the same, so it must be gone for good before its
        // fresh blocks are touched again.
        if disk
            .cut(WALLET_FILE, start)
            .and_then(|()| disk.sync())
            .is_err()
        {
            disk.poison();
        }
        return Err(error);
    }
    space.settle();
    apply(disk, &journal.changes)
        .and_then(|()| tidy(disk, space))
        .map_err(|cause| {
            disk.poison();
            Error::Unfinished {
                cause: Box::new(cause),
            }
        })
}

/// The change is committed once this returns.
fn write_journal(disk: &Disk, start: u32, journal: &Journal) -> Result<()> {
    disk.write(BlockId::in_wallet(start), &journal.encode(start))?;
    disk.sync()
}

fn apply(disk: &Disk, changes: &[Change]) -> Result<()> {
    for change in changes {
        disk.write(BlockId::in_wallet(change.target), &*change.image)?;
    }
    disk.sync()
}

/// Wipes what is free and not blank, then cuts the journal and any other free tail.
/// The tail goes last because it is what tells the next writer that wiping is unfinished.
pub(crate) fn tidy(disk: &Disk, space: &mut Space) -> Result<()> {
    static ZEROS: [Block; 256] = [[0; BLOCK]; 256];
    for file in &mut space.files {
        let id = |number| BlockId {
            file: file.id,
            number,
        };
        for range in mem::take(&mut file.freed).ranges() {
            for start in range.clone().step_by(ZEROS.len()) {
                let count = ZEROS.len().min((range.end - start) as usize);
                disk.write(id(start), ZEROS[..count].as_flattened())?;
            }
        }
        // These may be holes, which a full disk could not fill; those in the tail are cut anyway.
        let (mut block, end) = ([[0; BLOCK]], file.taken.end());
        for number in mem::take(&mut file.soiled)
            .iter()
            .take_while(|number| *number < end)
        {
            disk.read(id(number), &mut block)?;
            if block[0] != ZEROS[0] {
                disk.write(id(number), &ZEROS[0])?;
            }
        }
    }
    disk.sync()?;
    cut_free_tails(disk, space)
}

pub(crate) fn cut_free_tails(disk: &Disk, space: &Space) -> Result<()> {
    space
        .files
        .iter()
        .try_for_each(|file| disk.cut(file.id, file.taken.end()))
}

impl Space {
    /// Whether some writer was interrupted, or was the Ada tool: ours leave no free tail.
    pub fn has_free_tail(&self, disk: &Disk) -> Result<bool> {
        for file in &self.files {
            if disk.length(file.id)? > u64::from(file.taken.end()) * BLOCK as u64 {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

impl Disk {
    /// Finishes a complete journal: in place for a writer, in memory for a reader.
    /// The journal stays until [`tidy`], and replaying it again does no harm.
    pub(super) fn recover(&mut self, writable: bool) -> Result<()> {
        let Some((start, journal)) = self.complete_journal()? else {
            return Ok(());
        };
        if !writable {
            self.overlay = journal
                .changes
                .into_iter()
                .map(|change| (change.target, change.image))
                .collect();
            return Ok(());
        }
        // Its writer may have died before its sync, or seen that sync fail.
        write_journal(self, start, &journal)?;
        apply(self, &journal.changes)?;
        self.unwiped = journal.freed;
        Ok(())
    }

    fn complete_journal(&self) -> Result<Option<(u32, Journal)>> {
        let Some(last) = self.whole_blocks(WALLET_FILE)?.checked_sub(1) else {
            return Ok(None);
        };
        // A journal that cannot be read is not thereby incomplete.
        let mut failure = Ok(());
        let found = Journal::decode(last, |number| {
            self.read_block(number)
                .map_err(|error| failure = Err(error))
                .ok()
        });
        failure?;
        for change in found.iter().flat_map(|(_, journal)| &journal.changes) {
            if !change.applies_to(&*self.read_block(change.target)?) {
                return Ok(None);
            }
        }
        Ok(found)
    }
}
