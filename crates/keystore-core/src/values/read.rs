//! Reading values. No byte leaves before its fragment is verified.

use std::ops::Range;
use std::sync::atomic::Ordering;

use super::Values;
use super::batch::{BATCH, BATCH_BYTES, Batch};
use crate::directory::Handle;
use crate::error::{Error, Result};
use crate::format::data::{self, Check};
use crate::format::{BlockId, put};
use crate::pipeline;

impl Values {
    /// Hands the bytes of `range` that exist to `sink`, in order. The entry has no fault.
    pub fn read(
        &self,
        handle: Handle,
        range: Range<u64>,
        check: Check,
        mut sink: impl FnMut(&[u8]) -> Result<()> + Send,
    ) -> Result<()> {
        let node = &self.directory[handle];
        let (mut next, end) = (range.start, range.end.min(node.stored()));
        let produce = |batch: &mut Batch| {
            batch.fragments.clear();
            if next < end {
                self.directory
                    .fragments(handle, next..end, BATCH, &mut batch.fragments)?;
            }
            Ok(batch
                .fragments
                .last()
                .map(|last| next = last.end())
                .is_some())
        };
        let consume = |batch: &mut Batch| {
            let offset = batch.fragments.first().map_or(0, |first| first.offset);
            let last = (batch.plain_size() as u64).min(end - offset) as usize;
            let wanted = &batch.plain[range.start.saturating_sub(offset) as usize..last];
            self.report_progress(wanted.len());
            sink(wanted)
        };
        let batches = end.saturating_sub(range.start) / BATCH_BYTES as u64;
        let threads = (batches / 3).min(self.context().threads as u64) as usize;
        pipeline::run(threads, produce, |batch| self.fill(batch, check), consume).map_err(|error| {
            match error {
                Error::Corrupted { cause, kind } => Error::damaged(kind, &node.name, cause),
                other => other,
            }
        })
    }

    pub(super) fn report_progress(&self, bytes: usize) {
        if let Some(progress) = &self.progress {
            progress(bytes as u64);
        }
    }

    /// Gets the plaintext of a batch's fragments, from the disk or the queue.
    pub(super) fn fill(&self, batch: &mut Batch, check: Check) -> Result<()> {
        let queued = |block: BlockId| self.queue.plain_of(block);
        if self.queue.is_empty()
            || batch
                .fragments
                .iter()
                .all(|fragment| queued(fragment.block).is_none())
        {
            self.unsealed_reads
                .fetch_add(batch.read(self.context(), check)?, Ordering::Relaxed);
            return Ok(());
        }
        let mut written = Batch::default();
        written.fragments.reserve_exact(batch.fragments.len());
        written.fragments.extend(
            batch
                .fragments
                .iter()
                .filter(|it| queued(it.block).is_none())
                .cloned(),
        );
        self.fill(&mut written, check)?;
        batch.plain.grow_to(batch.plain_size());
        let (mut at, mut rest) = (0, &*written.plain);
        for fragment in &batch.fragments {
            let plain = queued(fragment.block).or_else(|| rest.split_off(..fragment.size));
            at = put(&mut batch.plain, at, &[plain.unwrap_or_default()]);
        }
        Ok(())
    }

    /// Fills the buffer, unless the value ends first.
    pub fn read_at(&self, handle: Handle, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let mut filled = 0;
        self.read(
            handle,
            offset..offset.saturating_add(buffer.len() as u64),
            Check::Fragment,
            |bytes| {
                filled = put(buffer, filled, &[bytes]);
                Ok(())
            },
        )?;
        Ok(filled)
    }

    /// Counts an entry's unsealed blocks by their heads, without verifying them.
    pub fn count_unsealed(&self, handle: Handle) -> Result<u64> {
        let (mut count, mut head) = (0, [0; 4]);
        self.directory.each_block(handle, |block| {
            if self.queue.plain_of(block).is_none() {
                self.context().disk.read_bytes(block, &mut head)?;
                count += u64::from(!data::is_sealed(&head));
            }
            Ok(())
        })?;
        Ok(count)
    }
}
