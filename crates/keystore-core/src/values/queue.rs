//! Fragments that the directory has already, but whose blocks are not written yet.
//!
//! Small values and small writes gather here, so that they too are sealed in batches.

use hashbrown::HashMap;

use super::batch::{BATCH, BATCH_BYTES, Batch};
use crate::crypto::Buffer;
use crate::directory::Context;
use crate::error::Result;
use crate::format::data::Fragment;
use crate::format::{BLOCK, BlockId, put};
use crate::pipeline;

/// Enough to be worth starting the threads, and no more, so that it is still in their caches.
fn capacity(context: &Context) -> usize {
    4 * BATCH * context.threads.clamp(2, 4)
}

#[derive(Default)]
pub(super) struct Queue {
    /// In order of arrival, each with the start of its plaintext.
    arrivals: Vec<(Fragment, usize)>,
    plain: Buffer,
    used: usize,
    /// The latest arrival for each block that is still wanted.
    by_block: HashMap<BlockId, usize>,
    /// Kept from one flush of a full queue to the next, since fresh memory costs page faults.
    batches: Vec<Batch>,
    /// Where the start of a new value is read, before it is known to be small.
    pub scratch: Buffer,
}

impl Queue {
    pub fn is_full(&self, context: &Context) -> bool {
        self.arrivals.len() >= capacity(context)
    }

    pub fn is_empty(&self) -> bool {
        self.by_block.is_empty()
    }

    pub fn pending_bytes(&self) -> usize {
        self.by_block.len() * BLOCK
    }

    pub fn push(&mut self, fragment: Fragment, plain: &[u8], context: &Context) {
        // Growing later would leave copies of keys behind.
        self.arrivals
            .reserve_exact(capacity(context).saturating_sub(self.arrivals.len()));
        let start = self.used;
        self.used += plain.len();
        self.plain.grow_to(self.used);
        self.plain[start..self.used].copy_from_slice(plain);
        self.by_block.insert(fragment.block, self.arrivals.len());
        self.arrivals.push((fragment, start));
    }

    pub fn plain_of(&self, block: BlockId) -> Option<&[u8]> {
        let (fragment, start) = &self.arrivals[*self.by_block.get(&block)?];
        Some(&self.plain[*start..start + fragment.size])
    }

    /// The block is free again, and must not be written over its next use.
    pub fn cancel(&mut self, block: BlockId) {
        self.by_block.remove(&block);
    }

    /// Writes all. After a failure everything is still queued.
    pub fn flush(&mut self, context: &Context) -> Result<()> {
        let mut batches = std::mem::take(&mut self.batches);
        let Self {
            arrivals,
            plain,
            by_block,
            ..
        } = &*self;
        let wanted = arrivals
            .iter()
            .enumerate()
            .filter(|(index, (it, _))| by_block.get(&it.block) == Some(index));
        let mut wanted = wanted.map(|(_, arrival)| arrival);
        let produce = |batch: &mut Batch| {
            batch.fragments.clear();
            batch.fragments.reserve_exact(BATCH);
            batch.plain.grow_to(BATCH_BYTES.min(plain.len()));
            let mut at = 0;
            for (fragment, start) in wanted.by_ref().take(BATCH) {
                at = put(
                    &mut batch.plain,
                    at,
                    &[&plain[*start..start + fragment.size]],
                );
                batch.fragments.push(fragment.clone());
            }
            Ok(!batch.fragments.is_empty())
        };
        let threads = context.threads.min(by_block.len() / (2 * BATCH));
        pipeline::run_reusing(
            &mut batches,
            threads,
            produce,
            |batch| batch.seal(context),
            |batch| batch.write(context),
        )?;
        if self.is_full(context) {
            self.batches = batches;
        }
        self.arrivals.clear();
        self.by_block.clear();
        self.used = 0;
        Ok(())
    }
}
