//! What all stores share: trying again, and saying which request failed.

use std::time::{Duration, Instant};

use anyhow::{Context as _, Result};

use super::{Object, Store};

const ATTEMPTS: u32 = 7;
/// Doubled after each attempt.
const FIRST_PAUSE: Duration = Duration::from_millis(200);

/// A failure that may pass. Any other ends the request at once.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct Transient(pub String);

pub(super) struct Retrying {
    store: Box<dyn Store>,
    label: String,
    /// No attempt starts later than this after the first failure.
    patience: Duration,
}

impl Retrying {
    pub(super) fn new(store: Box<dyn Store>, label: String, patience: Duration) -> Self {
        Self {
            store,
            label,
            patience,
        }
    }

    fn persist<T>(&self, verb: &str, name: &str, attempt: impl Fn() -> Result<T>) -> Result<T> {
        let label = &self.label;
        log::debug!("request: {verb} {name} at '{label}'");
        let mut result = attempt();
        let deadline = Instant::now() + self.patience;
        for doublings in 0..ATTEMPTS - 1 {
            let Some(cause) = (result.as_ref().err()).and_then(|it| it.downcast_ref::<Transient>())
            else {
                break;
            };
            let pause = jitter(FIRST_PAUSE * (1 << doublings));
            if Instant::now() + pause > deadline {
                break;
            }
            log::info!("cannot {verb} {name} at '{label}': {cause}; trying again");
            std::thread::sleep(pause);
            result = attempt();
        }
        result.with_context(|| format!("cannot {verb} {name} at '{label}'"))
    }
}

/// The longest that one attempt may take, however steadily bytes come: 2 KiB a second will do.
pub(super) fn allowance(patience: Duration, size: usize) -> Duration {
    patience * 2 + Duration::from_secs(size.min(1 << 30) as u64 / 2048)
}

/// Between a half and the whole, so that machines that failed together do not return together.
fn jitter(pause: Duration) -> Duration {
    let share = f64::from(getrandom::u32().unwrap_or(0)) / f64::from(u32::MAX);
    pause.mul_f64(0.5 + share / 2.0)
}

impl Store for Retrying {
    fn put(&self, name: &str, bytes: &[u8]) -> Result<()> {
        self.persist("write", name, || self.store.put(name, bytes))
    }

    fn get(&self, name: &str, limit: usize) -> Result<Option<Vec<u8>>> {
        self.persist("read", name, || self.store.get(name, limit))
    }

    fn list(&self, folder: &str) -> Result<Vec<Object>> {
        self.persist("list", folder, || self.store.list(folder))
    }

    fn remove(&self, name: &str) -> Result<()> {
        self.persist("remove", name, || self.store.remove(name))
    }
}
