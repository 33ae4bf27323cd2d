//! The redo journal that ends the wallet file while a commit is under way.
//!
//! Each of its blocks starts with type `0000`, so whatever is left of a torn journal counts as
//! free space, even for a wallet that shares the file with locked ones.

use std::ops::Range;

use sha2::{Digest, Sha256};

use super::{BLOCK, Block, array_at, blank, put, u32_at};

const MAGIC: &[u8; 16] = b"akt journal v1\0\0";
const UNUSED_TYPE: usize = 2;

/// The bytes of the stream in each block.
pub(crate) const CARRIED: usize = BLOCK - UNUSED_TYPE;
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

/// What tells the versions apart: the magic, and the bytes of a stream with these two counts.
pub(super) struct Layout(pub &'static [u8; 16], pub fn(u64, u64) -> u64);

const FIRST: Layout = Layout(MAGIC, |changes, extents| {
    changes * CHANGE as u64 + extents * EXTENT as u64
});

impl Layout {
    fn blocks_for(&self, [first, second]: [u32; 2]) -> u64 {
        (self.1(first.into(), second.into()) + TRAILER as u64).div_ceil(CARRIED as u64)
    }

    pub fn encode(&self, start: u32, counts: [u32; 2], payload: &[u8]) -> Vec<u8> {
        let mut bytes = spread(payload);
        bytes.resize(self.blocks_for(counts) as usize * BLOCK, 0);
        let fields = [start, counts[0], counts[1]].map(u32::to_be_bytes);
        let trailer = bytes.len() - TRAILER;
        let end = put(&mut bytes, trailer, &[self.0, fields.as_flattened()]);
        let checksum = Sha256::digest(&bytes[..end]);
        put(&mut bytes, end, &[&checksum]);
        bytes
    }

    /// The first block, the counts and the stream of the journal that ends with block `last`.
    pub fn open<R: FnMut(u32) -> Option<Box<Block>>>(
        &self,
        last: u32,
        mut read: R,
    ) -> Option<(u32, [u32; 2], Stream<R>)> {
        let end = read(last)?;
        let fields = end[BLOCK - TRAILER..].strip_prefix(self.0)?;
        let [start, counts @ ..] = [0, 4, 8].map(|at| u32_at(fields, at));
        let stream = Stream {
            read,
            numbers: start..=last,
            block: blank(),
            at: BLOCK,
            hash: Sha256::new(),
        };
        (u64::from(start) + self.blocks_for(counts) == u64::from(last) + 1)
            .then_some((start, counts, stream))
    }
}

/// The blocks that carry these bytes.
pub(crate) fn spread(payload: &[u8]) -> Vec<u8> {
    let mut bytes = vec![0; payload.len().div_ceil(CARRIED) * BLOCK];
    for (block, part) in bytes.chunks_mut(BLOCK).zip(payload.chunks(CARRIED)) {
        put(block, UNUSED_TYPE, &[part]);
    }
    bytes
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
        FIRST.encode(start, [changes, extents], &payload)
    }

    /// The complete journal that ends with block `last`, if there is one, and its first block.
    /// Blocks are read as they are needed, so a false trailer costs neither time nor memory.
    pub fn decode(last: u32, read: impl FnMut(u32) -> Option<Box<Block>>) -> Option<(u32, Self)> {
        let (start, [changes, extents], mut stream) = FIRST.open(last, read)?;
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
        stream.finish().map(|_| (start, journal))
    }
}

/// The bytes that a journal's blocks carry, hashed on the way.
pub(super) struct Stream<R> {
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

    /// The checksum, if it is right.
    pub fn finish(mut self) -> Option<[u8; CHECKSUM]> {
        while !self.numbers.is_empty() {
            self.advance()?;
        }
        let checksum = array_at(&*self.block, BLOCK - CHECKSUM);
        (self.hash.finalize()[..] == checksum).then_some(checksum)
    }

    pub fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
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
