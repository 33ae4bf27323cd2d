//! What [`replica`](crate::replica) needs to know of a handle.

use std::sync::Arc;
use std::time::Duration;

use super::{LockedWallet, Wallet};
use crate::storage::{Access, Disk, Volume};

pub(crate) struct Raw {
    pub volume: Arc<dyn Volume>,
    pub read: Access,
    pub tolerant: bool,
    pub lock_timeout: Duration,
}

impl LockedWallet {
    pub(crate) fn raw(&self) -> Raw {
        Raw {
            volume: Arc::clone(&self.volume),
            read: self.options.read_access(),
            tolerant: self.options.is_tolerant(),
            lock_timeout: self.options.lock_timeout,
        }
    }
}

impl Wallet {
    pub(crate) fn disk(&self) -> &Arc<Disk> {
        self.level.disk()
    }
}
