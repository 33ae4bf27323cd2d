//! Sums up a wallet's files, leaf by leaf.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use anyhow::Result;
use keystore_core::replica::Blocks;

use super::{Changes, workers};
use crate::sync::format::{
    BLOCK, BRANCH_LEAVES, Block, ChildDigest, Digest, HOLE, LEAF_BLOCKS, digest_of, encode,
    print_of, sum,
};

const ROOT: u32 = 1;

#[derive(Clone, PartialEq)]
pub(crate) struct FileSurvey {
    pub id: u32,
    pub blocks: u32,
    pub leaves: Vec<Digest>,
}

impl FileSurvey {
    fn digest(&self) -> Digest {
        let size = encode(&(self.id, self.blocks));
        digest_of(&[&size, self.leaves.as_flattened()].concat())
    }

    pub(super) fn branches(&self) -> impl Iterator<Item = Digest> {
        let branches = self.leaves.chunks(BRANCH_LEAVES);
        branches.map(|leaves| digest_of(leaves.as_flattened()))
    }
}

#[derive(Clone, PartialEq)]
pub(crate) struct Survey {
    /// The wallet file first.
    pub files: Vec<FileSurvey>,
    pub children: Vec<ChildDigest>,
    pub holes: Changes,
}

/// By wallet id, with the count of its master blocks.
#[derive(Default)]
struct Children(BTreeMap<u32, (usize, ChildDigest)>);

impl Children {
    fn add(&mut self, block: &Block, is_root_master: bool) {
        let id = u32::from_be_bytes([block[4], block[5], block[6], block[7]]);
        let is_master = block.starts_with(&[1, 1]) && !is_root_master;
        // Spares only repeat other blocks.
        if is_master || (id != ROOT && matches!(block[..2], [2, 2] | [3, 3])) {
            let print = print_of(block);
            let digest = ChildDigest {
                id,
                blocks: 1,
                sum: print,
                masters: if is_master { print } else { Digest::default() },
            };
            self.count((is_master.into(), digest));
        }
    }

    fn count(&mut self, (masters, more): (usize, ChildDigest)) {
        let (count, known) = self.0.entry(more.id).or_default();
        *count += masters;
        *known = ChildDigest {
            id: more.id,
            blocks: known.blocks.saturating_add(more.blocks),
            sum: sum(known.sum, more.sum),
            masters: sum(known.masters, more.masters),
        };
    }

    fn absorb(&mut self, other: Self) {
        other.0.into_values().for_each(|it| self.count(it));
    }

    fn digests(self) -> Vec<ChildDigest> {
        let each = |(masters, digest)| vec![digest; masters];
        self.0.into_values().flat_map(each).collect()
    }
}

pub(super) fn leaf_digest(blocks: &[Block]) -> Digest {
    digest_of(
        blocks
            .iter()
            .map(print_of)
            .collect::<Vec<_>>()
            .as_flattened(),
    )
}

impl Survey {
    pub(crate) fn of(source: &Blocks) -> Result<Self> {
        let mut files = Vec::new();
        for (id, blocks) in source.layout() {
            let leaves = vec![Digest::default(); (blocks as usize).div_ceil(LEAF_BLOCKS)];
            files.push(FileSurvey { id, blocks, leaves });
        }
        let (children, holes) = (
            Mutex::new(Children::default()),
            Mutex::new(Changes::default()),
        );
        let sum_up = |(file, end, mut first, leaves): (u32, u32, u32, &mut [Digest])| {
            let mut buffer = vec![[0; BLOCK]; LEAF_BLOCKS.min(end as usize)];
            let mut found = Children::default();
            for leaf in leaves {
                let blocks = &mut buffer[..LEAF_BLOCKS.min((end - first) as usize)];
                source.read(file, first, blocks)?;
                *leaf = leaf_digest(blocks);
                let blank =
                    Vec::from_iter((0..blocks.len()).filter(|at| print_of(&blocks[*at]) == HOLE));
                if !blank.is_empty() {
                    let mut holes = holes.lock().unwrap_or_else(PoisonError::into_inner);
                    holes.add((file, first), &blank);
                }
                for block in blocks {
                    found.add(block, (file, first) == (0, 1));
                    first += 1;
                }
            }
            let mut children = children.lock().unwrap_or_else(PoisonError::into_inner);
            children.absorb(found);
            Ok(())
        };
        workers::share(sum_up, |hand_over| {
            for file in &mut files {
                let firsts = (0..file.blocks).step_by(LEAF_BLOCKS * BRANCH_LEAVES);
                for (first, leaves) in firsts.zip(file.leaves.chunks_mut(BRANCH_LEAVES)) {
                    hand_over((file.id, file.blocks, first, leaves))?;
                }
            }
            Ok(())
        })?;
        let children = children.into_inner();
        let children = children.unwrap_or_else(PoisonError::into_inner).digests();
        let holes = holes.into_inner().unwrap_or_else(PoisonError::into_inner);
        Ok(Self {
            files,
            children,
            holes,
        })
    }

    pub(crate) fn digest(&self) -> Digest {
        let files: Vec<_> = self.files.iter().map(FileSurvey::digest).collect();
        digest_of(files.as_flattened())
    }

    pub(crate) fn wallet_file(&self) -> Digest {
        self.file(0).map(FileSurvey::digest).unwrap_or_default()
    }

    pub(crate) fn layout(&self) -> Vec<(u32, u32)> {
        self.files.iter().map(|it| (it.id, it.blocks)).collect()
    }

    pub(super) fn file(&self, id: u32) -> Option<&FileSurvey> {
        self.files.iter().find(|file| file.id == id)
    }
}
