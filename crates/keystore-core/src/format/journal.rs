//! The redo journal that ends the wallet file while a commit is under way.
//!
//! Each of its blocks starts with type `0000`, so whatever is left of a torn journal counts as
//! free space, even for a wallet that shares the file with locked ones.

use sha2::{Digest, Sha256};

use super::{BLOCK, Block, array_at, put, u32_at};

const MAGIC: &[u8; 16] = b"akt journal v1\0\0";
const UNUSED_TYPE: usize = 2;
const SECTOR: usize = 512;
const SECTOR_HASHES: usize = 16 * (BLOCK / SECTOR);
const CHANGE: usize = 4 + SECTOR_HASHES + BLOCK;
const CHECKSUM: usize = 32;
const TRAILER: usize = MAGIC.len() + 4 + 4 + CHECKSUM;

/// Bounds what a trailer can make a reader allocate, at about 1 GiB.
pub(crate) const MAX_CHANGES: usize = 250_000;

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

fn blocks_for(changes: usize) -> usize {
    (changes * CHANGE + TRAILER).div_ceil(BLOCK - UNUSED_TYPE)
}

/// The journal's blocks, valid only when stored from block `start` on.
pub(crate) fn encode(start: u32, changes: &[Change]) -> Vec<u8> {
    let mut payload = Vec::with_capacity(changes.len() * CHANGE);
    for change in changes {
        payload.extend(change.target.to_be_bytes());
        payload.extend(change.old);
        payload.extend_from_slice(&*change.image);
    }
    let mut bytes = vec![0; blocks_for(changes.len()) * BLOCK];
    for (block, part) in bytes
        .chunks_mut(BLOCK)
        .zip(payload.chunks(BLOCK - UNUSED_TYPE))
    {
        put(block, UNUSED_TYPE, &[part]);
    }
    let (trailer, count) = (bytes.len() - TRAILER, changes.len() as u32);
    let end = put(
        &mut bytes,
        trailer,
        &[MAGIC, &start.to_be_bytes(), &count.to_be_bytes()],
    );
    let checksum = Sha256::digest(&bytes[..end]);
    put(&mut bytes, end, &[&checksum]);
    bytes
}

/// The first block of the journal that `last`, block number `number`, claims to close.
pub(crate) fn start(last: &Block, number: u32) -> Option<u32> {
    let fields = last[BLOCK - TRAILER..].strip_prefix(MAGIC)?;
    let (start, count) = (u32_at(fields, 0), u32_at(fields, 4) as usize);
    let ends_here = count <= MAX_CHANGES
        && u64::from(start) + blocks_for(count) as u64 == u64::from(number) + 1;
    ends_here.then_some(start)
}

/// The changes of a complete journal that is stored from block `first` on.
pub(crate) fn decode(first: u32, blocks: &[Block]) -> Option<Vec<Change>> {
    let last = blocks.last()?;
    let number = first.checked_add(u32::try_from(blocks.len() - 1).ok()?)?;
    let (body, checksum) = blocks.as_flattened().split_last_chunk::<CHECKSUM>()?;
    if start(last, number)? != first || Sha256::digest(body)[..] != *checksum {
        return None;
    }
    let count = u32_at(last, BLOCK - CHECKSUM - 4) as usize;
    let payload = blocks
        .iter()
        .map(|block| &block[UNUSED_TYPE..])
        .collect::<Vec<_>>()
        .concat();
    let changes = payload
        .chunks_exact(CHANGE)
        .take(count)
        .map(|bytes| Change {
            target: u32_at(bytes, 0),
            old: array_at(bytes, 4),
            image: Box::new(array_at(bytes, 4 + SECTOR_HASHES)),
        });
    changes
        .map(|change| (change.target < first).then_some(change))
        .collect()
}
