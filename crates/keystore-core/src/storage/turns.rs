//! The lock between the handles of a wallet that only this process can see.

use std::path::Path;
use std::sync::{Arc, Condvar, Mutex, PoisonError};

use super::Access;
use crate::error::{Error, Result};
use crate::pipeline::lock;

#[derive(Default)]
pub(super) struct Turns {
    /// How many read, or -1 while one writes.
    holders: Mutex<isize>,
    released: Condvar,
}

/// Holds the lock until it is dropped.
pub(super) struct Turn {
    turns: Arc<Turns>,
    share: isize,
}

impl Turns {
    pub fn take(self: &Arc<Self>, access: Access, path: &Path) -> Result<Turn> {
        let (share, timeout) = match access {
            Access::Peek => (0, Default::default()),
            Access::Read(timeout) | Access::ReadBeside(timeout) => (1, timeout),
            Access::Write(timeout) => (-1, timeout),
        };
        let is_kept_out =
            |holders: &mut isize| share != 0 && (*holders < 0 || share < 0 && *holders > 0);
        let waited = (self.released).wait_timeout_while(lock(&self.holders), timeout, is_kept_out);
        let (mut holders, wait) = waited.unwrap_or_else(PoisonError::into_inner);
        if wait.timed_out() {
            return Err(Error::busy(path));
        }
        *holders += share;
        let turns = Arc::clone(self);
        Ok(Turn { turns, share })
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        *lock(&self.turns.holders) -= self.share;
        self.turns.released.notify_all();
    }
}
