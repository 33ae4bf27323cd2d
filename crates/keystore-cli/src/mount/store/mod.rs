//! Entries by name, in one transaction that is saved from time to time.

mod appends;
mod buffer;
mod read_ahead;
mod rescue;
mod room;
mod shared;
mod workers;

use std::time::{Duration, Instant};
use std::{mem, thread};

use fuser::Errno;
use keystore_core::limits::MAX_NAME;
use keystore_core::{Attributes, Error, Kind, Metadata, Transaction, Wallet};

use super::{Answer, Options};
use crate::terminal::report;
use appends::Appends;
use buffer::Buffer;
use read_ahead::ReadAhead;
use room::Disks;
use shared::{SharedWallet, errno};
use workers::Workers;

/// Bytes in one read or write from the kernel.
pub(super) const MAX_REQUEST: usize = 1 << 20;

pub(super) const BLOCK: u64 = 4096;

/// More than this would only wait for the one thread that answers the kernel.
const MAX_WORKERS: usize = 4;

/// How long a save that somebody waits for waits for the commands that are reading the wallet.
const PATIENCE: Duration = Duration::from_secs(60);

pub(super) struct Store {
    wallet: SharedWallet,
    disks: Disks,
    workers: Workers,
    appends: Appends,
    read_ahead: ReadAhead,
    /// Holds the answer to a read.
    scratch: Buffer,
    /// Whether contents were read or written since the last tick.
    busy: bool,
    /// Why the last save failed, if it did.
    save_failure: Option<Errno>,
    /// Whether a save has gone to a conflict copy.
    is_diverted: bool,
}

/// The wallet stamps a write with its own time, but the kernel has been told another.
fn write_through(
    wallet: &SharedWallet,
    name: &[u8],
    offset: u64,
    bytes: &[u8],
    attributes: Attributes,
) -> Result<(), Error> {
    wallet.change(|it| {
        it.write_at(name, offset, bytes)?;
        it.set_attributes(name, attributes)
    })
}

impl Store {
    pub fn new(wallet: Wallet, options: Options) -> anyhow::Result<Self> {
        let disks = Disks::of(&wallet)?;
        let wallet = SharedWallet::new(wallet, options.read_only)?;
        Ok(Self {
            disks,
            workers: Workers::new(options.threads.min(MAX_WORKERS)),
            appends: Appends::new(wallet.clone()),
            read_ahead: ReadAhead::new(wallet.clone()),
            wallet,
            scratch: Buffer::new(0),
            busy: false,
            save_failure: None,
            is_diverted: false,
        })
    }

    /// Runs a change of one entry, after all earlier ones.
    fn change<T>(
        &mut self,
        name: &[u8],
        change: impl FnOnce(&mut Transaction<'_>) -> Result<T, Error>,
    ) -> Answer<T> {
        self.appends.drain_file(name).map_err(errno)?;
        self.read_ahead.forget(name);
        self.wallet.change(change).map_err(errno)
    }

    pub fn contains(&self, name: &[u8]) -> Answer<bool> {
        self.wallet.read(|it| Ok(it.contains(name))).map_err(errno)
    }

    /// Whether the wallet takes such a name at all.
    pub fn check_name(name: &[u8]) -> Answer<()> {
        match name {
            _ if name.len() > MAX_NAME => Err(Errno::ENAMETOOLONG),
            _ if name.is_empty() || name.starts_with(b".akt/") => Err(Errno::EINVAL),
            _ => Ok(()),
        }
    }

    pub fn size_of(&self, name: &[u8]) -> Answer<u64> {
        let stored = || self.wallet.read(|it| Ok(it.entry(name)?.size()));
        self.appends
            .end_of(name)
            .map_or_else(stored, Ok)
            .map_err(errno)
    }

    pub fn add(
        &mut self,
        name: &[u8],
        kind: Kind,
        attributes: Attributes,
        value: &[u8],
    ) -> Answer<()> {
        Self::check_name(name)?;
        if self.contains(name)? {
            return Err(Errno::EEXIST);
        }
        let metadata = Metadata::new(kind).attributes(attributes);
        self.change(name, |it| it.put(name, metadata, value).map(drop))
    }

    /// Up to `length` bytes of a file that has `size`.
    pub fn read(
        &mut self,
        (name, size): (&[u8], u64),
        offset: u64,
        length: usize,
    ) -> Answer<&[u8]> {
        let length = size.saturating_sub(offset).min(length as u64) as usize;
        if length == 0 {
            return Ok(&[]);
        }
        self.busy = true;
        self.appends.drain_file(name).map_err(errno)?;
        if self.scratch.len() < length {
            self.scratch = Buffer::new(length.next_power_of_two());
        }
        let (range, scratch) = (offset..offset + length as u64, &mut self.scratch[..length]);
        let parts = self.read_ahead.read((name, size), range, &mut self.workers);
        match parts.as_deref() {
            Some(&[whole]) => return Ok(whole),
            Some(parts) => {
                let mut filled = 0;
                for part in parts {
                    scratch[filled..][..part.len()].copy_from_slice(part);
                    filled += part.len();
                }
            }
            None => {
                let read = self.wallet.read(|it| it.read_at(name, offset, scratch));
                if read.map_err(errno)? != length {
                    return Err(Errno::EIO);
                }
            }
        }
        Ok(scratch)
    }

    /// Writes to a file that has `size`. After a failure, the start may have been written.
    pub fn write(
        &mut self,
        (name, size): (&[u8], u64),
        offset: u64,
        bytes: &[u8],
        attributes: Attributes,
    ) -> Answer<()> {
        self.busy = true;
        self.read_ahead.forget(name);
        let gathered = self
            .appends
            .gather((name, offset), bytes, attributes, &mut self.workers);
        if gathered.map_err(errno)? {
            return Ok(());
        }
        self.appends.drain_file(name).map_err(errno)?;
        write_through(&self.wallet, name, offset, bytes, attributes).map_err(errno)?;
        let end = offset + bytes.len() as u64;
        if end > size {
            self.appends.follow(name, end);
        }
        Ok(())
    }

    pub fn truncate(&mut self, name: &[u8], length: u64) -> Answer<()> {
        if length == 0 {
            self.appends.discard_file(name).map_err(errno)?;
        }
        self.change(name, |it| match it.truncate(name, length) {
            // A conflict copy lacks the values that were overwritten.
            Err(Error::NotFound { .. }) if length == 0 => {
                it.put(name, Kind::File, &[][..]).map(drop)
            }
            result => result,
        })
    }

    pub fn set_attributes(&mut self, name: &[u8], attributes: Attributes) -> Answer<()> {
        self.change(name, |it| it.set_attributes(name, attributes))
    }

    pub fn remove(&mut self, name: &[u8]) -> Answer<()> {
        self.appends.discard_file(name).map_err(errno)?;
        self.change(name, |it| it.remove(name))
    }

    /// Moves an entry to a hidden name, which is returned.
    pub fn detach(&mut self, name: &[u8]) -> Answer<Vec<u8>> {
        self.change(name, |it| it.detach(name))
    }

    pub fn rename(&mut self, old: &[u8], new: &[u8]) -> Answer<()> {
        self.change(old, |it| it.rename(old, new))
    }

    /// Puts all gathered writes into the transaction.
    pub fn drain(&mut self) -> Answer<()> {
        self.appends.drain().map_err(errno)
    }

    /// What `close` tells a writer: whether anything is known to keep its data from the disk.
    pub fn flush(&mut self, name: &[u8]) -> Answer<()> {
        self.appends.drain_file(name).map_err(errno)?;
        self.save_failure.map_or(Ok(()), |_| self.save())
    }

    /// Makes all changes durable. After a failure they are still pending.
    pub fn save(&mut self) -> Answer<()> {
        let started = Instant::now();
        loop {
            match self.save_unless_read() {
                Err(Errno::EBUSY) if started.elapsed() < PATIENCE => {
                    thread::sleep(Duration::from_millis(20))
                }
                saved => return saved,
            }
        }
    }

    /// Fails with `EBUSY` while a command is reading the wallet.
    fn save_unless_read(&mut self) -> Answer<()> {
        // Even if some appends do not fit: the commit may free the blocks that they need.
        let drained = self.appends.drain();
        let mut saved = self.commit();
        if drained.is_err() && saved.is_ok() {
            saved = self.appends.drain().and_then(|()| self.commit());
        }
        match (&saved, self.save_failure) {
            (Err(Error::Busy { .. }), _) => return Err(Errno::EBUSY),
            (Err(error), None) => report::warning(format_args!("cannot save the wallet: {error}")),
            (Ok(()), Some(_)) => report::note("the wallet is saved now"),
            _ => {}
        }
        self.save_failure = saved.err().map(errno);
        self.save_failure.map_or(Ok(()), Err)
    }

    fn commit(&mut self) -> Result<(), Error> {
        match self.wallet.save() {
            Err(Error::ReadOnly) => Ok(()),
            saved => saved.map(|is_diverted| self.is_diverted = is_diverted),
        }
    }

    /// Saves, and wipes the buffers if they have lain idle since the last call.
    pub fn tick(&mut self) {
        // A failure is reported, and the next tick tries again.
        let _ = self.save_unless_read();
        if !mem::take(&mut self.busy) {
            self.appends.wipe_spare();
            self.read_ahead.wipe();
            self.scratch = Buffer::new(0);
        }
    }

    /// For a change that stopped half way, and so must never be saved. All fails from now on.
    pub fn abandon(&mut self) {
        self.wallet.abandon();
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        // A worker may still hold a reference, and the process will not wait for it.
        self.abandon();
    }
}
