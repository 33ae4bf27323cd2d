//! The keys in the agent, and when they go.

use std::io;
use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

use super::CacheId;
use super::memory::LockedBuffer;

/// Beyond this, the entry that would expire first makes room.
const MAX_ENTRIES: usize = 64;

/// How long keys are kept. The agent counts whole seconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lifetime {
    pub(super) idle: Duration,
    pub(super) most: Duration,
}

impl Lifetime {
    /// Keys go `idle` after their last use, and `most` after they were stored.
    pub fn new(idle: Duration, most: Duration) -> Self {
        Self { idle, most }
    }
}

/// The time on a clock that nobody can set, and that runs while the machine sleeps.
pub(super) fn now() -> Duration {
    #[cfg(target_os = "linux")]
    let clock = ClockId::Boottime;
    #[cfg(not(target_os = "linux"))]
    let clock = ClockId::Monotonic;
    clock_gettime(clock).try_into().unwrap_or_default()
}

pub(super) struct Entry {
    pub(super) id: CacheId,
    pub(super) label: String,
    pub(super) expiry: Duration,
    keys: LockedBuffer,
    length: usize,
    idle: Duration,
    end: Duration,
}

#[derive(Default)]
pub(super) struct Cache {
    entries: Vec<Entry>,
}

impl Cache {
    pub(super) fn put(
        &mut self,
        id: CacheId,
        label: String,
        content: &[u8],
        Lifetime { idle, most }: Lifetime,
        now: Duration,
    ) -> io::Result<()> {
        let mut keys = LockedBuffer::new()?;
        keys.get_mut(..content.len())
            .ok_or(io::ErrorKind::InvalidInput)?
            .copy_from_slice(content);
        self.entries.retain(|entry| entry.id != id);
        if self.entries.len() == MAX_ENTRIES {
            self.entries
                .sort_by_key(|entry| std::cmp::Reverse(entry.expiry));
            self.entries.pop();
        }
        let (length, expiry, end) = (content.len(), now + idle.min(most), now + most);
        self.entries.push(Entry {
            id,
            label,
            expiry,
            keys,
            length,
            idle,
            end,
        });
        Ok(())
    }

    /// This is the only thing that counts as a use.
    pub(super) fn get(&mut self, id: &CacheId, now: Duration) -> Option<&[u8]> {
        self.expire(now);
        let entry = self.entries.iter_mut().find(|entry| entry.id == *id)?;
        entry.expiry = (now + entry.idle).min(entry.end);
        entry.keys.get(..entry.length)
    }

    pub(super) fn entries(&self) -> &[Entry] {
        &self.entries
    }

    pub(super) fn forget(&mut self, id: &CacheId) {
        self.entries.retain(|entry| !id.covers(&entry.id));
    }

    pub(super) fn clear(&mut self) {
        self.entries.clear();
    }

    pub(super) fn expire(&mut self, now: Duration) {
        self.entries.retain(|entry| entry.expiry > now);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(seconds: u64) -> Duration {
        Duration::from_secs(seconds)
    }

    fn id(name: &str) -> CacheId {
        CacheId::parse(name.as_bytes()).unwrap()
    }

    fn put(cache: &mut Cache, name: &str, now: u64) {
        let lifetime = Lifetime::new(at(600), at(7200));
        cache
            .put(id(name), String::new(), b"keys", lifetime, at(now))
            .unwrap();
    }

    #[test]
    fn idle_keys_go_without_a_request_for_them() {
        let mut cache = Cache::default();
        put(&mut cache, "a", 0);
        cache.expire(at(599));
        assert_eq!(cache.entries().len(), 1);
        cache.expire(at(600));
        assert!(cache.entries().is_empty());
    }

    #[test]
    fn use_prolongs_keys_up_to_the_limit() {
        let mut cache = Cache::default();
        put(&mut cache, "a", 0);
        for now in (0..7200).step_by(599).chain([7199]) {
            assert_eq!(cache.get(&id("a"), at(now)), Some(&b"keys"[..]));
        }
        assert_eq!(cache.get(&id("a"), at(7200)), None);
    }

    #[test]
    fn a_full_cache_drops_what_would_expire_first() {
        let mut cache = Cache::default();
        (0..=MAX_ENTRIES as u64).for_each(|number| put(&mut cache, &number.to_string(), number));
        assert_eq!(cache.entries().len(), MAX_ENTRIES);
        assert!(cache.get(&id("0"), at(99)).is_none() && cache.get(&id("1"), at(99)).is_some());
    }

    #[test]
    fn a_file_is_forgotten_with_all_its_wallets() {
        let mut cache = Cache::default();
        ["a.1", "a.2", "ab.1"]
            .iter()
            .for_each(|name| put(&mut cache, name, 0));
        cache.forget(&id("a"));
        let left: Vec<_> = cache
            .entries()
            .iter()
            .map(|entry| entry.id.clone())
            .collect();
        assert_eq!(left, [id("ab.1")]);
    }
}
