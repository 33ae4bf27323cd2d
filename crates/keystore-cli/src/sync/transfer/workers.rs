//! Keeps a few requests under way at once.

use std::sync::mpsc::sync_channel;
use std::sync::{Mutex, OnceLock, PoisonError};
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
    let (receiver, failure) = (Mutex::new(receiver), OnceLock::new());
    let next = || {
        receiver
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .recv()
    };
    let serve = || {
        while let Ok(job) = next() {
            if failure.get().is_none()
                && let Err(error) = work(job)
            {
                let _ = failure.set(error);
            }
        }
    };
    let fed = thread::scope(|scope| {
        let (sender, mut started) = (sender, 0);
        feed(&mut |job| {
            if started < workers {
                thread::Builder::new().spawn_scoped(scope, serve)?;
                started += 1;
            }
            let is_taken = failure.get().is_none() && sender.send(job).is_ok();
            is_taken.then_some(()).ok_or_else(|| anyhow!("stopped"))
        })
    });
    failure.into_inner().map_or(fed, Err)
}
