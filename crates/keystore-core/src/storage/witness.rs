//! Notices that a program which takes no lock has written to an open file.

use std::io;

use super::Storage;
use crate::crypto::Tag;
use crate::format::{BLOCK, BODY, Block, tag_of};

/// What a file looked like when we last touched it. Times would not do: `touch` changes them, a
/// network file system changes them late, and they miss whatever happens within one tick.
pub(super) struct Witness {
    length: u64,
    /// Every commit changes a master block, so these tell one version of a file from another.
    watched: Vec<(u32, Tag)>,
    /// Tells the file from a copy that was made earlier in the same transaction.
    last_written: Option<(u32, Tag)>,
}

fn read_tag(storage: &dyn Storage, number: u32) -> Option<Tag> {
    let (mut tag, at) = (Tag::default(), u64::from(number) * BLOCK as u64);
    storage.read(at + BODY as u64, &mut tag).ok().map(|()| tag)
}

impl Witness {
    pub fn of(storage: &dyn Storage) -> io::Result<Self> {
        Ok(Self {
            length: storage.length()?,
            watched: Vec::new(),
            last_written: None,
        })
    }

    pub fn watch(&mut self, storage: &dyn Storage, number: u32) {
        if self.watched.iter().all(|(known, _)| *known != number) {
            self.watched
                .extend(read_tag(storage, number).map(|tag| (number, tag)));
        }
    }

    /// A block that cannot be read is damage, and no sign of another program.
    pub fn agrees(&self, storage: &dyn Storage) -> io::Result<bool> {
        let mut known = self.watched.iter().chain(&self.last_written);
        Ok(storage.length()? == self.length
            && known.all(|(number, tag)| read_tag(storage, *number).is_none_or(|it| it == *tag)))
    }

    pub fn note_write(&mut self, start: u32, blocks: &[Block]) {
        let end = u64::from(start) + blocks.len() as u64;
        self.length = self.length.max(end * BLOCK as u64);
        for (number, tag) in &mut self.watched {
            if let Some(block) = (number.checked_sub(start)).and_then(|at| blocks.get(at as usize))
            {
                *tag = tag_of(block);
            }
        }
        self.last_written = blocks.last().map(|last| (end as u32 - 1, tag_of(last)));
    }

    /// After a cut, or a write of which only a part may have happened.
    pub fn look_again(&mut self, storage: &dyn Storage) -> io::Result<()> {
        for (number, _) in std::mem::take(&mut self.watched) {
            self.watch(storage, number);
        }
        self.last_written = None;
        self.length = storage.length()?;
        Ok(())
    }
}
