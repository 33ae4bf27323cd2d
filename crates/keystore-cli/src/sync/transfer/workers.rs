//! Keeps a few requests under way at once.

use std::iter::repeat_n;
use std::sync::mpsc::{Receiver, sync_channel};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::thread;

use anyhow::{Result, anyhow};

/// Each holds a pack, so this bounds the memory too.
const WORKERS: usize = 4;

/// Runs `feed` on this thread, and `work` on others for each job that it hands over.
/// It returns when all are done, or with the first failure.
pub(super) fn share<J: Send, T>(
    work: impl Fn(J) -> Result<()> + Sync,
    feed: impl FnOnce(&mut dyn FnMut(J) -> Result<()>) -> Result<T>,
) -> Result<T> {
    share_among(WORKERS, work, feed)
}

pub(super) fn share_among<J: Send, T>(
    workers: usize,
    work: impl Fn(J) -> Result<()> + Sync,
    feed: impl FnOnce(&mut dyn FnMut(J) -> Result<()>) -> Result<T>,
) -> Result<T> {
    let (sender, receiver) = sync_channel(1);
    // Once all have started only they hold it, so that a panic cannot leave the feeder waiting.
    let mut unstarted = Vec::from_iter(repeat_n(Arc::new(Mutex::new(receiver)), workers));
    let failure = OnceLock::new();
    let serve = |jobs: Arc<Mutex<Receiver<J>>>| {
        let next = || jobs.lock().unwrap_or_else(PoisonError::into_inner).recv();
        while let Ok(job) = next() {
            if failure.get().is_none()
                && let Err(error) = work(job)
            {
                let _ = failure.set(error);
            }
        }
    };
    let fed = thread::scope(|scope| {
        let sender = sender;
        feed(&mut |job| {
            if let Some(jobs) = unstarted.pop() {
                thread::Builder::new().spawn_scoped(scope, move || serve(jobs))?;
            }
            let is_taken = failure.get().is_none() && sender.send(job).is_ok();
            is_taken.then_some(()).ok_or_else(|| anyhow!("stopped"))
        })
    });
    failure.into_inner().map_or(fed, Err)
}
