//! The commit protocol and its recovery. `docs/safety.md` argues why it is safe.

use std::mem;

use super::{Disk, Space};
use crate::crypto::Tag;
use crate::error::{Error, Result};
use crate::format::journal::{Change, Journal};
use crate::format::{BLOCK, Block, BlockId, WALLET_FILE, blank, tag_of};

pub(super) static ZEROS: [Block; 256] = [[0; BLOCK]; 256];

/// A block of the wallet file that the journal is to replace.
pub(crate) struct Image {
    pub target: u32,
    pub block: Box<Block>,
    /// The tag that the target must still have. A fresh or a damaged one has none.
    pub replaces: Option<Tag>,
}

impl Image {
    fn into_change(self, disk: &Disk, space: &Space) -> Result<Change> {
        let id = BlockId::in_wallet(self.target);
        let current = (!space.is_fresh(id)).then(|| disk.read_block(self.target));
        let current = match (current, self.replaces) {
            (Some(Ok(current)), Some(tag)) if tag_of(&current) != tag => {
                let path = disk.file(WALLET_FILE)?.path.clone();
                return Err(Error::Replaced { path });
            }
            (Some(Ok(current)), _) => current,
            (Some(Err(error)), Some(_)) => return Err(error),
            // Replay needs a known old content, and must not find the disk full.
            _ => disk.write(id, &*blank()).map(|()| blank())?,
        };
        Ok(Change::new(self.target, &current, self.block))
    }
}

/// Replaces live blocks atomically. All fresh blocks that the images refer to are written.
/// After an error that leaves the disk unpoisoned, nothing is committed and it may be tried again.
pub(crate) fn commit(disk: &Disk, space: &mut Space, mut images: Vec<Image>) -> Result<()> {
    images.sort_by_key(|image| image.target);
    let changes = images.into_iter().map(|it| it.into_change(disk, space));
    let journal = Journal {
        changes: changes.collect::<Result<_>>()?,
        freed: space.freed(),
    };
    // The journal must end the file, and must never be durable before the blocks that it names.
    cut_free_tails(disk, space)?;
    disk.sync()?;
    disk.check_undisturbed()?;
    disk.without_readers(|| {
        append_journal(disk, &journal)?;
        space.settle();
        apply(disk, &journal.changes)
            .and_then(|()| disk.check_undisturbed())
            .and_then(|()| tidy(disk, space))
            .map_err(|cause| {
                disk.poison();
                unfinished(cause)
            })
    })
}

fn append_journal(disk: &Disk, journal: &Journal) -> Result<()> {
    let start = disk.whole_blocks(WALLET_FILE)?;
    write_journal(disk, start, journal).inspect_err(|error| {
        // Unless nothing was written, the journal may be whole all the same. So it must be gone
        // for good before its fresh blocks are touched again.
        let remove = || disk.cut(WALLET_FILE, start).and_then(|()| disk.sync());
        if !matches!(error, Error::Replaced { .. }) && remove().is_err() {
            disk.poison();
        }
    })
}

/// Past the journal, no error may say that the change is not saved.
pub(super) fn unfinished(cause: Error) -> Error {
    let cause = match cause {
        Error::Replaced { path } => {
            let cause = "another program replaced it at that moment, perhaps by an older copy";
            Error::io("write", &path, std::io::Error::other(cause))
        }
        other => other,
    };
    Error::Unfinished {
        cause: Box::new(cause),
    }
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
            if disk.read(id(number), &mut block).is_err() || block[0] != ZEROS[0] {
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
    pub(super) fn recover(&mut self) -> Result<()> {
        let Some((start, journal)) = self.complete_journal()? else {
            return Ok(());
        };
        self.journal_at = Some(start);
        self.unwiped.clone_from(&journal.freed);
        if !self.access.writes() {
            self.overlay = journal
                .changes
                .into_iter()
                .map(|change| (change.target, change.image))
                .collect();
            return Ok(());
        }
        // Its writer may have died before its sync, or seen that sync fail.
        write_journal(self, start, &journal)?;
        apply(self, &journal.changes)
    }

    fn complete_journal(&mut self) -> Result<Option<(u32, Journal)>> {
        let Some(last) = self.whole_blocks(WALLET_FILE)?.checked_sub(1) else {
            return Ok(None);
        };
        // A journal that cannot be read is not thereby incomplete. A file that got shorter is an
        // admitting writer's, which has no journal now.
        let mut unreadable = None;
        let found = Journal::decode(last, |number| {
            let block = self.read_block(number);
            let failed = |error| unreadable = Some((number, error));
            block.map_err(failed).ok()
        });
        match unreadable {
            Some((number, Error::Io { .. })) if number == last => self.hides_its_end = true,
            Some((_, error @ Error::Io { .. })) => return Err(error),
            _ => {}
        }
        let applies = |change: &Change| {
            let current = self.read_block(change.target).ok();
            current.is_none_or(|current| change.applies_to(&current))
        };
        Ok(found.filter(|(_, journal)| journal.changes.iter().all(applies)))
    }
}
