//! The roster as it is stored: each block twice, and named by the header.

use std::sync::Arc;

use crate::error::Result;
use crate::format::header::Header;
use crate::format::roster::{self, Link, MAX_BLOCKS, Roster};
use crate::format::tag_of;
use crate::storage::{Disk, Image};

#[derive(Clone, Default)]
pub(crate) struct StoredRoster {
    /// Empty if there is none, or if both copies of a block are gone.
    pub content: Arc<Roster>,
    link: Option<Link>,
    /// The blocks that are known to be its own. The place of a lost one may be another's by now.
    pub blocks: Vec<u32>,
    /// Whether the next commit has to write it anew. It is never changed in place.
    pub is_due: bool,
}

impl StoredRoster {
    /// It takes no key: only the header vouches for what it finds.
    pub fn read(disk: &Disk, header: &Header) -> Self {
        let mut stored = Self {
            link: header.roster,
            is_due: header.roster.is_some() && !header.fits(true),
            ..Self::default()
        };
        let (mut next, mut bytes) = (header.roster, Vec::new());
        for _ in 0..MAX_BLOCKS {
            let Some(link) = next else { break };
            let copies = link.copies.map(|at| disk.read_block(at).ok());
            let ends_right = |copy: &Option<Box<_>>| copy.as_deref().map(tag_of) == Some(link.tag);
            let own = link
                .copies
                .iter()
                .zip(&copies)
                .filter(|it| ends_right(it.1));
            stored.blocks.extend(own.map(|(at, _)| at));
            stored.is_due |= copies[0] != copies[1];
            let Some((piece, after)) = copies.iter().flatten().find_map(|it| link.open(it)) else {
                break;
            };
            bytes.extend(piece);
            next = after;
        }
        match Roster::decode(&bytes) {
            Ok(content) if next.is_none() => stored.content = content.into(),
            _ => stored.is_due |= header.roster.is_some(),
        }
        stored
    }

    /// Whether the header names a roster that cannot be read.
    pub fn is_lost(&self) -> bool {
        self.link.is_some() && self.content.members.is_empty()
    }

    pub fn set(&mut self, content: &Roster) {
        if *content != *self.content && !(content.members.is_empty() && self.link.is_none()) {
            self.is_due = true;
        }
        self.content = content.clone().into();
    }

    /// Adds the images of new blocks if they are due, and has the header name the roster.
    pub(super) fn write(
        &mut self,
        header: &mut Header,
        images: &mut Vec<Image>,
        mut allocate: impl FnMut() -> Result<u32>,
    ) -> Result<()> {
        if self.is_due {
            (self.link, self.blocks) = (None, Vec::new());
        }
        // If an older tool has filled the header, the roster waits in its backup.
        if self.is_due && (header.fits(true) || self.content.members.is_empty()) {
            let content = self.content.encode();
            let places = (0..roster::block_count(&content)).map(|_| Ok([allocate()?, allocate()?]));
            let places: Vec<_> = places.collect::<Result<_>>()?;
            for (link, block) in roster::chain(&content, &places) {
                images.extend(link.copies.map(|target| Image {
                    target,
                    block: block.clone(),
                    replaces: None,
                }));
                self.link = Some(link);
            }
            (self.blocks, self.is_due) = (places.into_flattened(), false);
        }
        header.roster = self.link;
        Ok(())
    }
}
