//! Ways to read beyond one name and one value.

use std::io::Write;

use zeroize::Zeroizing;

use super::transaction::is_hidden;
use super::{Entry, Wallet};
use crate::crypto::Buffer;
use crate::error::{Error, Result, Shown};
use crate::format::data::Check;
use crate::limits::FRAGMENT;

/// The most that [`Wallet::get_many`] reads ahead: this many names, or about this many bytes.
/// Names in order are scattered over the pages, so each group reads nearly all of those again.
const AHEAD: (usize, u64) = (1 << 17, 16 << 20);

/// Enough for several threads to share, for streams that only the calling thread may touch.
pub(super) const STRETCH: usize = 1024 * FRAGMENT;

impl Wallet {
    /// All entries, in no order and with nothing collected.
    ///
    /// ```
    /// let mut wallet = keystore_core::Wallet::in_memory("correct horse")?;
    /// wallet.set("bank", "012345")?;
    /// assert_eq!(wallet.entries().map(|entry| entry.size()).sum::<u64>(), 6);
    /// # Ok::<(), keystore_core::Error>(())
    /// ```
    pub fn entries(&self) -> impl Iterator<Item = Entry<'_>> {
        let nodes = self.directory().handles().map(|it| &self.directory()[it]);
        nodes
            .filter(|node| !node.is_detached() && !is_hidden(&node.name))
            .map(Entry)
    }

    /// The entries whose names start with `prefix`, by name. Only those are sorted.
    ///
    /// ```
    /// let mut wallet = keystore_core::Wallet::in_memory("correct horse")?;
    /// for name in ["web/shop", "bank", "web/mail"] {
    ///     wallet.set(name, "secret")?;
    /// }
    /// let names: Vec<_> = wallet.with_prefix("web/").map(|entry| entry.name()).collect();
    /// assert_eq!(names, [b"web/mail", b"web/shop"]);
    /// # Ok::<(), keystore_core::Error>(())
    /// ```
    pub fn with_prefix<P: AsRef<[u8]>>(
        &self,
        prefix: P,
    ) -> impl Iterator<Item = Entry<'_>> + use<'_, P> {
        let matches = |entry: &Entry<'_>| entry.name().starts_with(prefix.as_ref());
        let mut entries: Vec<_> = self.entries().filter(matches).collect();
        entries.sort_unstable_by_key(Entry::name);
        entries.into_iter()
    }

    /// A value that is UTF-8 text, in memory that is wiped on drop.
    ///
    /// ```
    /// let mut wallet = keystore_core::Wallet::in_memory("correct horse")?;
    /// wallet.set("bank", "012345")?;
    /// wallet.set("key", [0xff])?;
    /// assert_eq!(*wallet.get_string("bank")?, "012345");
    /// assert!(wallet.get_string("key").is_err());
    /// # Ok::<(), keystore_core::Error>(())
    /// ```
    pub fn get_string(&self, name: impl AsRef<[u8]>) -> Result<Zeroizing<String>> {
        let text = String::from_utf8(std::mem::take(&mut *self.get(&name)?));
        text.map(Zeroizing::new).map_err(|error| {
            drop(Zeroizing::new(error.into_bytes()));
            Error::invalid(format!(
                "value '{}' is not UTF-8 text",
                Shown(name.as_ref())
            ))
        })
    }

    /// What [`get`](Self::get) gives for each name, in order. Small values are read in batches and
    /// on all threads, which is faster. A missing or damaged value costs only its own result.
    ///
    /// ```
    /// let mut wallet = keystore_core::Wallet::in_memory("correct horse")?;
    /// wallet.set("bank", "012345")?;
    /// let values: Vec<_> = wallet.get_many(["missing", "bank"]).collect();
    /// assert!(matches!(&values[..], [Err(_), Ok(value)] if **value == b"012345"));
    /// # Ok::<(), keystore_core::Error>(())
    /// ```
    pub fn get_many<I>(&self, names: I) -> impl Iterator<Item = Result<Zeroizing<Vec<u8>>>>
    where
        I: IntoIterator<Item: AsRef<[u8]>>,
    {
        let (values, mut names) = (&self.level.values, names.into_iter().fuse());
        let read_ahead = move || {
            let (mut group, mut handles, mut bytes) = (Vec::new(), Vec::new(), 0u64);
            while group.len() < AHEAD.0
                && bytes < AHEAD.1
                && let Some(name) = names.next()
            {
                let handle = values.require_value(name.as_ref()).ok();
                bytes = bytes.saturating_add(handle.map_or(0, |it| values.directory[it].size()));
                group.push(name);
                handles.push(handle);
            }
            let mut found = vec![None; group.len()];
            values.read_small(&handles, Check::Fragment, &mut |at, value| {
                found[at] = Some(value.to_vec().into())
            });
            (!group.is_empty()).then(|| group.into_iter().zip(found))
        };
        let groups = std::iter::from_fn(read_ahead).flatten();
        groups.map(|(name, value)| value.map_or_else(|| self.get(name), Ok))
    }

    /// For each name, whether `other` is a copy of this wallet in which that value was neither written
    /// again nor touched. Only the directories tell, so damage goes unnoticed, except in the first
    /// `compared_blocks` of each value: those must be stored alike too. False proves nothing.
    ///
    /// ```
    /// use keystore_core::Wallet;
    ///
    /// let mut wallet = Wallet::in_memory("correct horse")?;
    /// wallet.set("bank", "012345")?;
    /// wallet.set("mail", "secret")?;
    /// let copy = Wallet::from_bytes(wallet.to_bytes()?, "correct horse")?;
    /// wallet.set("mail", "public")?;
    /// assert_eq!(wallet.shares_values(&copy, &["bank", "mail"], 0), [true, false]);
    /// # Ok::<(), keystore_core::Error>(())
    /// ```
    #[doc(hidden)]
    pub fn shares_values(
        &self,
        other: &Self,
        names: &[impl AsRef<[u8]>],
        compared_blocks: u64,
    ) -> Vec<bool> {
        let (ours, theirs) = (&self.level.values, &other.level.values);
        let pairs = names.iter().enumerate().filter_map(|(at, name)| {
            let find = |values: &crate::values::Values| values.require_value(name.as_ref()).ok();
            Some((find(ours)?, find(theirs)?, at))
        });
        let (mut pairs, mut shared) = (Vec::from_iter(pairs), vec![false; names.len()]);
        // Neighbours share a page.
        pairs.sort_unstable();
        for (own, their, at) in pairs {
            shared[at] =
                (ours.shares_value(own, (theirs, their), compared_blocks)).unwrap_or(false);
        }
        shared
    }

    /// [`read_to`](Self::read_to) for an output that is not `Send`. Writing then does not overlap
    /// with decrypting.
    ///
    /// ```
    /// let mut wallet = keystore_core::Wallet::in_memory("correct horse")?;
    /// wallet.set("greeting", "hello\n")?;
    /// assert_eq!(wallet.read_to_local("greeting", std::io::stdout().lock())?, 6);
    /// # Ok::<(), keystore_core::Error>(())
    /// ```
    pub fn read_to_local(&self, name: impl AsRef<[u8]>, mut output: impl Write) -> Result<u64> {
        let (values, mut buffer) = (&self.level.values, Buffer::default());
        let handle = values.require_value(name.as_ref())?;
        let size = values.directory[handle].size();
        buffer.grow_to(size.min(STRETCH as u64) as usize);
        for offset in (0..size).step_by(STRETCH) {
            let wanted = (size - offset).min(STRETCH as u64) as usize;
            let count = values.read_at(handle, offset, &mut buffer[..wanted])?;
            output.write_all(&buffer[..count]).map_err(Error::Output)?;
        }
        Ok(size)
    }
}
