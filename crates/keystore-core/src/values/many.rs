//! Reads many small values together, so that they fill the ciphers' lanes and the threads.

use super::Values;
use super::batch::{BATCH, Batch};
use crate::directory::Handle;
use crate::format::data::Check;
use crate::pipeline;

#[derive(Default)]
struct Job {
    batch: Batch,
    /// The place of each of the batch's values among those asked for, and its size.
    values: Vec<(usize, usize)>,
    is_verified: bool,
}

impl Values {
    /// Hands `sink` the values with their places in `handles`, in no order. The entries have no fault.
    ///
    /// Leaves out a value that is large, not written yet, or in a batch with a damaged one. The
    /// caller reads those one by one, which also gives each its own error.
    pub fn read_small(
        &self,
        handles: &[Option<Handle>],
        check: Check,
        sink: &mut (dyn FnMut(usize, &[u8]) + Send),
    ) {
        let is_small =
            |(_, handle): &(usize, Handle)| self.directory[*handle].fragments() <= BATCH as u64 / 4;
        let known = handles
            .iter()
            .enumerate()
            .filter_map(|(at, it)| Some((at, (*it)?)));
        let mut wanted: Vec<_> = known
            .filter(is_small)
            .filter(|_| self.queue.is_empty())
            .collect();
        // Neighbours in the directory share a page, and mostly lie side by side on the disk.
        wanted.sort_unstable_by_key(|(_, handle)| *handle);
        let threads = self.context().threads.min(wanted.len() / (2 * BATCH));
        let mut wanted = wanted.into_iter().peekable();
        let produce = |Job { batch, values, .. }: &mut Job| {
            batch.fragments.clear();
            batch.fragments.reserve_exact(BATCH);
            values.clear();
            let fits = |held: usize, handle| {
                held as u64 + self.directory[handle].fragments() <= BATCH as u64
            };
            while let Some((at, handle)) =
                wanted.next_if(|(_, it)| fits(batch.fragments.len(), *it))
            {
                let held = batch.fragments.len();
                match self
                    .directory
                    .fragments(handle, 0..u64::MAX, BATCH, &mut batch.fragments)
                {
                    Ok(()) => values.push((at, self.directory[handle].size() as usize)),
                    Err(_) => batch.fragments.truncate(held),
                }
            }
            Ok(!values.is_empty() || wanted.peek().is_some())
        };
        let verify = |job: &mut Job| {
            job.is_verified = self.fill(&mut job.batch, check).is_ok();
            Ok(())
        };
        let consume = |job: &mut Job| {
            let mut start = 0;
            for &(at, size) in job.values.iter().filter(|_| job.is_verified) {
                sink(at, &job.batch.plain[start..start + size]);
                start += size;
            }
            self.report_progress(start);
            Ok(())
        };
        // No stage fails.
        let _ = pipeline::run(threads, produce, verify, consume);
    }
}
