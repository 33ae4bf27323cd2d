//! What a wallet knows about an entry besides its name and its value.

use std::fmt;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// What an entry holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Kind {
    /// Text, such as a password.
    String,
    /// Bytes from a stream.
    Binary,
    /// A child wallet.
    Wallet,
    /// A file, or a symbolic link if its [`Attributes`] say so.
    File,
    /// A directory. Its contents are the entries whose names continue its own with a `/`.
    Directory,
}

impl Kind {
    pub(crate) fn code(self) -> u16 {
        self as u16 + 1
    }

    pub(crate) fn from_code(code: u16) -> Option<Self> {
        let kinds = [
            Self::String,
            Self::Binary,
            Self::Wallet,
            Self::File,
            Self::Directory,
        ];
        kinds.get(usize::from(code).checked_sub(1)?).copied()
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(match self {
            Self::String => "string",
            Self::Binary => "binary",
            Self::Wallet => "wallet",
            Self::File => "file",
            Self::Directory => "directory",
        })
    }
}

/// What a file system knows of a file, and the Ada tool does not keep.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Attributes {
    pub(crate) mode: u32,
    pub(crate) seconds: i64,
    pub(crate) nanoseconds: u32,
    pub(crate) symlink: bool,
}

impl Attributes {
    /// For a file or a directory. Only the permission bits of `mode`, `0o7777`, are kept.
    pub fn new(mode: u32, modified: SystemTime) -> Self {
        Self {
            mode: mode & 0o7777,
            seconds: 0,
            nanoseconds: 0,
            symlink: false,
        }
        .at(modified)
    }

    /// For a symbolic link: an entry of kind [`Kind::File`] whose value is the target.
    pub fn symlink(modified: SystemTime) -> Self {
        Self {
            symlink: true,
            ..Self::new(0o777, modified)
        }
    }

    pub(crate) fn at(self, modified: SystemTime) -> Self {
        let since_epoch = match modified.duration_since(UNIX_EPOCH) {
            Ok(after) => after.as_nanos() as i128,
            Err(before) => -(before.duration().as_nanos() as i128),
        };
        let seconds = since_epoch.div_euclid(1_000_000_000) as i64;
        Self {
            seconds,
            nanoseconds: since_epoch.rem_euclid(1_000_000_000) as u32,
            ..self
        }
    }

    /// The permission bits.
    pub fn mode(&self) -> u32 {
        self.mode
    }

    /// The modification time.
    pub fn modified(&self) -> SystemTime {
        let whole = Duration::from_secs(self.seconds.unsigned_abs());
        let time = if self.seconds < 0 {
            UNIX_EPOCH.checked_sub(whole)
        } else {
            UNIX_EPOCH.checked_add(whole)
        };
        time.and_then(|time| time.checked_add(Duration::new(0, self.nanoseconds)))
            .unwrap_or(UNIX_EPOCH)
    }

    /// Whether the value is the target of a symbolic link.
    pub fn is_symlink(&self) -> bool {
        self.symlink
    }
}

/// How [`Transaction::put`](crate::Transaction::put) describes a value. A [`Kind`] converts to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Metadata {
    pub(crate) kind: Kind,
    pub(crate) attributes: Option<Attributes>,
    pub(crate) times: Option<(u64, u64)>,
}

impl Metadata {
    /// Updated now, and created now unless the entry replaces another.
    pub fn new(kind: Kind) -> Self {
        Self {
            kind,
            attributes: None,
            times: None,
        }
    }

    /// Records file attributes with the entry.
    #[must_use]
    pub fn attributes(self, attributes: Attributes) -> Self {
        Self {
            attributes: Some(attributes),
            ..self
        }
    }

    /// Sets both times, in Unix seconds, as when copying an entry.
    /// Times after the year 2261, which the Ada tool cannot load, are lowered.
    #[must_use]
    pub fn times(self, created: u64, updated: u64) -> Self {
        const LATEST: u64 = 9_214_646_399;
        Self {
            times: Some((created.min(LATEST), updated.min(LATEST))),
            ..self
        }
    }
}

impl From<Kind> for Metadata {
    fn from(kind: Kind) -> Self {
        Self::new(kind)
    }
}

/// Unix seconds.
pub(crate) fn now() -> u64 {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .map_or(0, |since| since.as_secs())
}
