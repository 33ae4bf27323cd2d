//! Where a snapshot's blocks are: files have branches, branches have leaves, and leaves have blocks.

use sha2::{Digest as _, Sha256};

use super::{Decode, Encode, PackId, record};

pub(crate) const BLOCK: usize = 4096;
pub(crate) const LEAF_BLOCKS: usize = 256;
pub(crate) const BRANCH_LEAVES: usize = 128;

pub(crate) type Block = [u8; BLOCK];

/// Tells what changed. It authenticates nothing: the seals of the objects do.
pub(crate) type Digest = [u8; 16];

/// The print of a block that is unused, and so is not sent.
pub(crate) const HOLE: Digest = [0; 16];

pub(crate) fn sum(one: Digest, other: Digest) -> Digest {
    (u128::from_be_bytes(one).wrapping_add(u128::from_be_bytes(other))).to_be_bytes()
}

pub(crate) fn digest_of(bytes: &[u8]) -> Digest {
    let digest = Sha256::digest(bytes);
    std::array::from_fn(|at| digest[at])
}

/// Every block ends with a MAC of its content, so nothing needs hashing. Its start tells a spare
/// from the original, and its last encrypted bytes one key from another. Decay elsewhere in a block
/// leaves the print as it was, and so never replaces the sound block on the remote.
pub(crate) fn print_of(block: &Block) -> Digest {
    if block.starts_with(&[0, 0]) {
        return HOLE;
    }
    let starts = [0, BLOCK - 48, BLOCK - 32, BLOCK - 16];
    let parts = starts.map(|start| std::array::from_fn(|at| block[start + at]));
    let folded = parts.map(u128::from_ne_bytes).into_iter();
    folded.fold(0, |all, part| all ^ part).to_ne_bytes()
}

/// A leaf or a branch, as some bytes of a pack.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Node {
    /// Of the prints of a leaf's blocks, or of the digests of a branch's leaves.
    pub digest: Digest,
    pub pack: PackId,
    pub offset: u32,
    pub length: u32,
}
record!(Node {
    digest,
    pack,
    offset,
    length
});

#[derive(Clone, Debug)]
pub(crate) struct FileTree {
    /// The storage id: 0 for the wallet file.
    pub id: u32,
    pub blocks: u32,
    pub branches: Vec<Node>,
}
record!(FileTree {
    id,
    blocks,
    branches
});

/// The place of one block.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Spot {
    pub print: Digest,
    pub pack: PackId,
    /// In blocks.
    pub index: u16,
}

/// `None` for each hole.
#[derive(Clone, Debug, Default)]
pub(crate) struct Leaf(pub Vec<Option<Spot>>);

impl Leaf {
    pub(crate) fn digest(&self) -> Digest {
        let prints = self.0.iter().map(|spot| spot.map_or(HOLE, |it| it.print));
        digest_of(prints.collect::<Vec<_>>().as_flattened())
    }
}

/// Neighbours mostly share a pack, so a pack is named only where it changes.
type StoredSpot = (Digest, (Option<PackId>, u16));

impl Encode for Leaf {
    fn write(&self, out: &mut Vec<u8>) {
        let mut last = None;
        (self.0.len() as u32).write(out);
        for spot in &self.0 {
            let stored = spot.map(|Spot { print, pack, index }| {
                let is_new = last.replace(pack) != Some(pack);
                (print, (is_new.then_some(pack), index))
            });
            stored.write(out);
        }
    }
}

impl Decode for Leaf {
    fn read(input: &mut &[u8]) -> Option<Self> {
        let stored: Vec<Option<StoredSpot>> = Decode::read(input)?;
        let (mut last, mut spots) = (None, Vec::new());
        for spot in stored {
            let Some((print, (named, index))) = spot else {
                spots.push(None);
                continue;
            };
            let pack = named.or(last).filter(|_| named != last)?;
            last = Some(pack);
            spots.push(Some(Spot { print, pack, index }));
        }
        Some(Self(spots))
    }
}
