//! Keeps the disk busy during a long write, so that the commit finds little left to sync.

use std::sync::mpsc;
use std::thread;

use super::Disk;
use crate::error::Result;

/// 16 MiB.
const BLOCKS_BETWEEN_SYNCS: usize = 4096;

impl Disk {
    /// Runs `write`, which reports the blocks that it has written, beside a thread that syncs them.
    /// Extra syncs cannot harm a commit, and one that fails poisons the disk as any other does.
    pub fn with_writeback(
        &self,
        write: impl FnOnce(&mut (dyn FnMut(usize) + Send)) -> Result<()>,
    ) -> Result<()> {
        thread::scope(|scope| {
            let (wake, wakings) = mpsc::sync_channel(1);
            let (mut wakings, mut syncer, mut unsynced) = (Some(wakings), None, 0);
            let written = write(&mut |blocks| {
                unsynced += blocks;
                if unsynced >= BLOCKS_BETWEEN_SYNCS {
                    unsynced = 0;
                    if let Some(wakings) = wakings.take() {
                        let sync = move || wakings.iter().try_for_each(|()| self.sync());
                        syncer = thread::Builder::new().spawn_scoped(scope, sync).ok();
                    }
                    let _ = wake.try_send(());
                }
            });
            drop(wake);
            // The syncer's error is the cause of any that the writers saw after it.
            match syncer.map(|syncer| syncer.join()) {
                Some(Ok(Err(error))) if !matches!(error, crate::Error::Poisoned) => Err(error),
                _ => written,
            }
        })
    }
}
