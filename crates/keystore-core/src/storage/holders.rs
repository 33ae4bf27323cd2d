//! Which thread holds which wallet's lock, so that none waits for itself.

use std::sync::{Arc, Mutex, Weak};
use std::thread::{self, ThreadId};

use crate::pipeline::lock;

/// Tells one wallet file from every other: its device and its inode.
pub(crate) type Identity = (u64, u64);

static HOLDERS: Mutex<Vec<Weak<Holder>>> = Mutex::new(Vec::new());

/// Lives as long as a lock is held.
pub(crate) struct Holder {
    wallet: Identity,
    thread: Mutex<ThreadId>,
}

impl Holder {
    pub fn register(wallet: Identity) -> Arc<Self> {
        let thread = Mutex::new(thread::current().id());
        let (holder, mut holders) = (Arc::new(Self { wallet, thread }), lock(&HOLDERS));
        holders.retain(|known| known.strong_count() > 0);
        holders.push(Arc::downgrade(&holder));
        holder
    }

    /// A handle can be sent to another thread, which shows only when that thread uses it.
    pub fn follow_this_thread(&self) {
        *lock(&self.thread) = thread::current().id();
    }

    pub fn is_this_thread(wallet: Identity) -> bool {
        let is_ours =
            |it: Arc<Self>| it.wallet == wallet && *lock(&it.thread) == thread::current().id();
        lock(&HOLDERS).iter().filter_map(Weak::upgrade).any(is_ours)
    }
}
