//! Blocks in files: reading, writing, free space and the commit protocol.

mod bitset;
mod bytes;
mod commit;
mod disk;
pub mod durable;
mod excerpt;
mod file;
mod gate;
mod headers;
mod holders;
mod install;
mod layered;
#[cfg(any(test, feature = "fuzzing"))]
pub(crate) mod memory;
mod patched;
mod publish;
mod space;
mod spares;
mod turns;
mod unnamed;
mod view;
mod witness;
mod writeback;

use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

pub(crate) use bytes::Bytes;
pub(crate) use commit::{Image, commit, cut_free_tails, tidy};
pub(crate) use disk::Disk;
pub(crate) use excerpt::Excerpt;
pub(crate) use file::Files;
pub(crate) use headers::{Headers, read_header};
pub(crate) use holders::Holder;
pub(crate) use layered::Layered;
pub(crate) use publish::{Draft, creating};
pub(crate) use space::Space;
pub(crate) use spares::Spare;
pub(crate) use view::View;

use crate::error::{Error, Result};

/// One file. Nothing written is durable before `sync` returns, nor is a change of length.
pub(crate) trait Storage: Send + Sync {
    /// Fails with `UnexpectedEof` unless it fills the buffer.
    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()>;
    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;
    fn length(&self) -> io::Result<u64>;
    fn set_length(&self, length: u64) -> io::Result<()>;
    fn sync(&self) -> io::Result<()>;

    /// The next block that may hold anything but zeros.
    fn block_after(&self, number: u32) -> Option<u32> {
        number.checked_add(1)
    }

    /// Whether the path that the file was opened by still names it.
    fn is_in_place(&self) -> bool {
        true
    }

    /// Lets readers in, although this holds the exclusive lock.
    fn admit_readers(&self) {}

    /// Keeps admitted readers out, or lets them in again. False if one is inside.
    fn exclude_readers(&self, _exclude: bool) -> bool {
        true
    }
}

/// How the wallet file is opened.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Access {
    /// No lock: what is read may be torn by a writer.
    Peek,
    /// A shared lock, waited for this long.
    Read(Duration),
    /// The same, or else a place beside a writer that admits readers.
    ReadBeside(Duration),
    /// The exclusive lock, waited for this long.
    Write(Duration),
}

impl Access {
    pub fn writes(self) -> bool {
        matches!(self, Self::Write(_))
    }
}

/// Where a wallet's files are found.
pub(crate) trait Volume: Send + Sync {
    fn path(&self) -> &Path;

    /// `None` where there is no lock.
    fn identity(&self) -> Option<holders::Identity> {
        None
    }

    /// The lock is held until the storage is dropped.
    fn open_wallet(&self, access: Access) -> Result<Box<dyn Storage>>;

    /// Two copies of a wallet file can share their data files, so a writer locks those too.
    /// A reader does not: such a copy's writer can only make its reads fail, as it could later.
    fn open_data(&self, name: &str, access: Access) -> Result<(PathBuf, Box<dyn Storage>)>;

    /// Makes an empty data file, durably.
    fn create_data(&self, name: &str) -> Result<()> {
        Err(Error::MissingDataFile { path: name.into() })
    }

    /// A private, empty file that lasts as long as its handle.
    fn scratch(&self) -> io::Result<Box<dyn Storage>> {
        Ok(Bytes::scratch())
    }
}
