//! Fragments that are read or written together: the unit of work of one thread.

use crate::crypto::{Buffer, Random};
use crate::directory::Context;
use crate::error::{DamageKind, Error, Result};
use crate::format::data::{self, Check, Fragment};
use crate::format::{BLOCK, Block, BlockId};
use crate::limits::FRAGMENT;

/// Large enough to spread the system calls, small enough to stay in a core's cache.
pub(super) const BATCH: usize = 64;
pub(super) const BATCH_BYTES: usize = BATCH * FRAGMENT;

#[derive(Default)]
pub(super) struct Batch {
    pub fragments: Vec<Fragment>,
    /// Their plaintexts, side by side.
    pub plain: Buffer,
    blocks: Buffer,
    random: Option<Random>,
}

fn as_blocks(buffer: &mut Buffer, count: usize) -> &mut [Block] {
    buffer.grow_to(count * BLOCK);
    &mut buffer.as_chunks_mut().0[..count]
}

/// Splits fragments where their blocks are not neighbours: each part is one system call.
fn extents(fragments: &[Fragment]) -> impl Iterator<Item = (BlockId, std::ops::Range<usize>)> {
    let follows = |a: &Fragment, b: &Fragment| {
        a.block.file == b.block.file && a.block.number.checked_add(1) == Some(b.block.number)
    };
    let mut at = 0;
    fragments.chunk_by(follows).map(move |extent| {
        at += extent.len();
        (extent[0].block, at - extent.len()..at)
    })
}

impl Batch {
    pub fn plain_size(&self) -> usize {
        self.fragments.iter().map(|fragment| fragment.size).sum()
    }

    pub fn seal(&mut self, context: &Context) -> Result<()> {
        let random = match &mut self.random {
            Some(random) => random,
            empty => empty.insert(Random::new()?),
        };
        let blocks = as_blocks(&mut self.blocks, self.fragments.len());
        data::seal(
            &context.keys,
            &self.fragments,
            &self.plain,
            blocks,
            (random, context.zero_fill),
        );
        Ok(())
    }

    /// Writes the sealed blocks. The kernel lets one writer into a file at a time, so this belongs
    /// in a pipeline's last stage, where no other thread waits for it.
    pub fn write(&mut self, context: &Context) -> Result<()> {
        let blocks = as_blocks(&mut self.blocks, self.fragments.len());
        extents(&self.fragments)
            .try_for_each(|(start, range)| context.disk.write(start, blocks[range].as_flattened()))
    }

    /// Reads and verifies the fragments into `plain`, and counts those that are unsealed.
    pub fn read(&mut self, context: &Context, check: Check) -> Result<u64> {
        self.plain.grow_to(self.plain_size() + 16);
        let blocks = as_blocks(&mut self.blocks, self.fragments.len());
        extents(&self.fragments)
            .try_for_each(|(start, range)| context.disk.read(start, &mut blocks[range]))?;
        data::open(
            &context.keys,
            &self.fragments,
            blocks,
            &mut self.plain,
            check,
        )
        .map_err(|(block, flaw)| {
            Error::corrupted(DamageKind::DataBlock, format!("{block} {flaw}"))
        })?;
        Ok(blocks
            .iter()
            .filter(|block| !data::is_sealed(*block as &Block))
            .count() as u64)
    }
}
