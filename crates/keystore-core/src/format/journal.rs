//! The redo journal that ends the wallet file while a commit is under way.
//!
//! Each of its blocks starts with type `0000`, so whatever is left of a torn journal counts as
//! free space, even for a wallet that shares the file with locked ones.

use std::ops::Range;

use sha2::{Digest, Sha256};

use super::{BLOCK, Block, array_at, blank, put, u32_at};

const MAGIC: &[u8; 16] = b"akt journal v1\0\0";
const UNUSED_TYPE: usize = 2;
const SECTOR: usize = 512;
const SECTOR_HASHES: usize = 16 * (BLOCK / SECTOR);
const CHANGE: usize = 4 + SECTOR_HASHES + BLOCK;
const EXTENT: usize = 12;
const CHECKSUM: usize = 32;
const TRAILER: usize = MAGIC.len() + 3 * 4 + CHECKSUM;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Journal {
    /// By rising target.
    pub changes: Vec<Change>,
    /// The blocks that the commit frees, by rising file and number. Keys cannot always tell them
    /// afterwards, and they must be wiped.
    pub freed: Vec<(u32, Range<u32>)>,
}

/// The new image of a live block of the wallet file.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Change {
    pub target: u32,
    /// A hash for each sector, since a crash may leave some sectors old and some new.
    old: [u8; SECTOR_HASHES],
    pub image: Box<Block>,
}

impl Change {
    pub fn new(target: u32, current: &Block, image: Box<Block>) -> Self {
        let mut old = [0; SECTOR_HASHES];
        for (hash, sector) in old.chunks_mut(16).zip(current.chunks(SECTOR)) {
            hash.copy_from_slice(&Sha256::digest(sector)[..16]);
        }
        Self { target, old, image }
    }

    /// Whether each sector is the old one or the new one. If not, another program wrote here.
    pub fn applies_to(&self, current: &Block) -> bool {
        let expected = self.image.chunks(SECTOR).zip(self.old.chunks(16));
        let mut sectors = current.chunks(SECTOR).zip(expected);
        sectors.all(|(found, (new, old))| found == new || Sha256::digest(found)[..16] == *old)
    }
}

fn blocks_for(changes: u32, extents: u32) -> u64 {
    let bytes = u64::from(changes) * CHANGE as u64 + u64::from(extents) * EXTENT as u64;
    (bytes + TRAILER as u64).div_ceil((BLOCK - UNUSED_TYPE) as u64)
}

impl Journal {
    /// Its blocks, valid only when stored from block `start` on.
    pub fn encode(&self, start: u32) -> Vec<u8> {
        let (changes, extents) = (self.changes.len() as u32, self.freed.len() as u32);
        let mut payload = Vec::with_capacity(self.changes.len() * CHANGE);
        for change in &self.changes {
            payload.extend(change.target.to_be_bytes());
            payload.extend(change.old);
            payload.extend_from_slice(&*change.image);
        }
        for (file, range) in &self.freed {
            payload.extend(
                [*file, range.start, range.end]
                    .map(u32::to_be_bytes)
                    .as_flattened(),
            );
        }
        let mut bytes = vec![0; blocks_for(changes, extents) as usize * BLOCK];
        for (block, part) in bytes
            .chunks_mut(BLOCK)
            .zip(payload.chunks(BLOCK - UNUSED_TYPE))
        {
            put(block, UNUSED_TYPE, &[part]);
        }
        let (trailer, fields) = (
            bytes.len() - TRAILER,
            [start, changes, extents].map(u32::to_be_bytes),
        );
        let end = put(&mut bytes, trailer, &[MAGIC, fields.as_flattened()]);
        let checksum = Sha256::digest(&bytes[..end]);
        put(&mut bytes, end, &[&checksum]);
        bytes
    }

    /// The complete journal that ends with block `last`, if there is one, and its first block.
    /// Blocks are read as they are needed, so a false trailer costs neither time nor memory.
    pub fn decode(
        last: u32,
        mut read: impl FnMut(u32) -> Option<Box<Block>>,
    ) -> Option<(u32, Self)> {
        let end = read(last)?;
        let fields = end[BLOCK - TRAILER..].strip_prefix(MAGIC)?;
        let [start, changes, extents] = [0, 4, 8].map(|at| u32_at(fields, at));
        if u64::from(start) + blocks_for(changes, extents) != u64::from(last) + 1 {
            return None;
        }
        let mut stream = Stream {
            read,
            numbers: start..=last,
            block: blank(),
            at: BLOCK,
            hash: Sha256::new(),
        };
        let mut journal = Self::default();
        for _ in 0..changes {
            let bytes = stream.take::<CHANGE>()?;
            let target = u32_at(&bytes, 0);
            let rises = journal
                .changes
                .last()
                .is_none_or(|before| before.target < target);
            let change = Change {
                target,
                old: array_at(&bytes, 4),
                image: Box::new(array_at(&bytes, 4 + SECTOR_HASHES)),
            };
            journal
                .changes
                .push((rises && target < start).then_some(change)?);
        }
        for _ in 0..extents {
            let bytes = stream.take::<EXTENT>()?;
            let (file, range) = (u32_at(&bytes, 0), u32_at(&bytes, 4)..u32_at(&bytes, 8));
            let rises = journal
                .freed
                .last()
                .is_none_or(|(before, it)| (*before, it.end) <= (file, range.start));
            journal
                .freed
                .push((rises && !range.is_empty()).then_some((file, range))?);
        }
        while !stream.numbers.is_empty() {
            stream.advance()?;
        }
        (stream.hash.finalize()[..] == end[BLOCK - CHECKSUM..]).then_some((start, journal))
    }
}

/// The bytes that a journal's blocks carry, hashed on the way.
struct Stream<R> {
    read: R,
    numbers: std::ops::RangeInclusive<u32>,
    block: Box<Block>,
    at: usize,
    hash: Sha256,
}

impl<R: FnMut(u32) -> Option<Box<Block>>> Stream<R> {
    fn advance(&mut self) -> Option<()> {
        (self.block, self.at) = ((self.read)(self.numbers.next()?)?, UNUSED_TYPE);
        self.hash
            .update(&self.block[..BLOCK - if self.numbers.is_empty() { CHECKSUM } else { 0 }]);
        Some(())
    }

    fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (mut bytes, mut filled) = ([0; N], 0);
        while filled < N {
            if self.at == BLOCK {
                self.advance()?;
            }
            let count = (N - filled).min(BLOCK - self.at);
            filled = put(&mut bytes, filled, &[&self.block[self.at..self.at + count]]);
            self.at += count;
        }
        Some(bytes)
    }
}
