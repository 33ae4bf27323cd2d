//! What can go wrong. No message holds a secret, and names are escaped.

use std::fmt::{self, Write};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

/// The result of a wallet operation.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation failed. The wallet is unchanged unless the variant says otherwise.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the variants explain their fields")]
pub enum Error {
    /// No slot opens with this credential.
    #[error("invalid password to unlock the keystore file")]
    WrongPassword,

    /// The master block is protected by outer keys other than those given.
    #[error(
        "invalid password to unlock the keystore file: it needs its own wallet key or a GPG key, \
         or its master block is damaged"
    )]
    WalletKeyNeeded,

    /// The slot that these keys came from has changed, or the wallet was rekeyed or replaced.
    #[error("the wallet's keys changed since it was unlocked; unlock it again")]
    StaleKeys,

    /// Keys restored from bytes cannot change slots or rekey.
    #[error("changing keys needs a password or a GPG key, not cached keys")]
    CredentialNeeded,

    /// A slot demands more key-derivation work than allowed; `factor` is the limit that it needs.
    #[error("a key slot demands {factor} times the key-derivation work that is allowed by default")]
    #[non_exhaustive]
    TooMuchWork { factor: u64 },

    /// The file is something else.
    #[error("{}: the file is not a keystore: {cause}", shown_path(path))]
    #[non_exhaustive]
    NotAWallet { path: PathBuf, cause: &'static str },

    /// A block that the whole wallet depends on is damaged or missing.
    #[error("the keystore file is corrupted: {cause}")]
    #[non_exhaustive]
    Corrupted { kind: DamageKind, cause: String },

    /// One entry is damaged. The others still read.
    #[error(
        "the keystore file is corrupted: value '{}' is damaged: {cause}",
        Shown(name)
    )]
    #[non_exhaustive]
    Damaged {
        name: Vec<u8>,
        kind: DamageKind,
        cause: String,
    },

    /// A data file of a split wallet is not where it was looked for.
    #[error("the data file {} is missing", shown_path(path))]
    #[non_exhaustive]
    MissingDataFile { path: PathBuf },

    /// No entry has this name.
    #[error("value '{}' not found", Shown(name))]
    #[non_exhaustive]
    NotFound { name: Vec<u8> },

    /// An entry has this name already.
    #[error("value '{}' exists already", Shown(name))]
    #[non_exhaustive]
    Exists { name: Vec<u8> },

    /// The entry is a child wallet, not a value.
    #[error(
        "no content for an item of type wallet: '{}' is a child wallet",
        Shown(name)
    )]
    #[non_exhaustive]
    IsWallet { name: Vec<u8> },

    /// The entry is a value, not a child wallet.
    #[error("'{}' is not a child wallet", Shown(name))]
    #[non_exhaustive]
    NotAChild { name: Vec<u8> },

    /// A file is in the way of a new wallet.
    #[error("{} exists already", shown_path(path))]
    #[non_exhaustive]
    WalletExists { path: PathBuf },

    /// All slots that would suit are used: see [`limits`](crate::limits).
    #[error("there is no available key slot to add the password")]
    NoFreeSlot,

    /// The change would leave no slot.
    #[error("nothing could unlock the wallet without its last key slot")]
    LastSlot,

    /// A GPG record does not fit, or the link to the slots past the seventh.
    #[error(
        "the wallet's header has no room for this recipient; removing a GPG slot up to 7 makes some"
    )]
    HeaderFull,

    /// A slot of another copy would not work in this one.
    #[error("the key slot cannot be taken from the other copy: {cause}")]
    #[non_exhaustive]
    #[doc(hidden)]
    NotAdoptable { cause: &'static str },

    /// An argument is refused, or is past one of the [`limits`](crate::limits).
    #[error("{cause}")]
    #[non_exhaustive]
    Invalid { cause: String },

    /// Another handle held the file lock for the whole of the timeout. A child wallet does not wait
    /// if that handle is this thread's own.
    #[error("{} is in use by {}", shown_path(path), holder(*by_this_thread))]
    #[non_exhaustive]
    Busy { path: PathBuf, by_this_thread: bool },

    /// Another program moved, replaced or wrote to a file of the wallet while this handle had it
    /// open. The changes are not saved.
    #[error(
        "{} was removed or replaced while it was open; the change is not saved",
        shown_path(path)
    )]
    #[non_exhaustive]
    Replaced { path: PathBuf },

    /// [`OpenOptions::strict`](crate::OpenOptions::strict) refuses the wallet.
    #[error("{} was last written by another tool", shown_path(path))]
    #[non_exhaustive]
    Unauthenticated { path: PathBuf },

    /// The wallet was opened read-only.
    #[error("the wallet is open for reading only")]
    ReadOnly,

    /// The file system is full; the failed step needed `needed` bytes.
    #[error(
        "{}: no space left on the device; this change needs at least {} KiB of free space",
        shown_path(path),
        needed.div_ceil(1024)
    )]
    #[non_exhaustive]
    DiskFull { path: PathBuf, needed: u64 },

    /// The system failed on one of the wallet's files. If that was during a commit,
    /// the wallet holds either all of the change or none of it.
    #[error("cannot {action} {}: {error}", shown_path(path))]
    #[non_exhaustive]
    Io {
        action: &'static str,
        path: PathBuf,
        #[source]
        error: io::Error,
    },

    /// The caller's reader failed.
    #[error("cannot read the input: {0}")]
    Input(#[source] io::Error),

    /// The caller's writer failed.
    #[error("cannot write the output: {0}")]
    Output(#[source] io::Error),

    /// A [`Recipient`](crate::Recipient) failed to encrypt.
    #[error("{0}")]
    Recipient(#[source] Box<dyn std::error::Error + Send + Sync>),

    /// The change is committed, but a later step failed. The next writer finishes it.
    #[error("the change is saved, but tidying up after it failed: {cause}")]
    #[non_exhaustive]
    Unfinished {
        #[source]
        cause: Box<Error>,
    },

    /// An earlier failure left this handle unsure of what is on the disk.
    #[error("an earlier read or write failed; open the wallet again")]
    Poisoned,
}

fn holder(is_this_thread: bool) -> &'static str {
    if is_this_thread {
        "this thread: drop its handle of the parent wallet before opening the child"
    } else {
        "another program"
    }
}

/// Where damage lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum DamageKind {
    /// The header of the wallet file.
    Header,
    /// A master block, which has the slots.
    MasterBlock,
    /// A directory block.
    Directory,
    /// Each directory block verifies, but they are from different versions of the file.
    MixedVersions,
    /// The directory's own account of one entry.
    Entry,
    /// A block of a value.
    DataBlock,
    /// A data file, which is missing or is another wallet's.
    DataFile,
    /// The end of a file.
    Truncated,
    /// A block that the system cannot read.
    Unreadable,
    /// The journal of a sync's result that is half installed, which cannot be finished.
    Journal,
}

impl Error {
    /// Where the wallet is damaged, if that is what this error means.
    ///
    /// ```
    /// use std::error::Error as _;
    /// use keystore_core::{DamageKind, Wallet};
    ///
    /// let mut wallet = Wallet::in_memory("correct horse")?;
    /// wallet.set("bank", "012345")?;
    /// let mut bytes = wallet.to_bytes()?;
    /// bytes.truncate(bytes.len() - 1);
    /// let error = Wallet::from_bytes(bytes, "correct horse").unwrap_err();
    /// assert_eq!(error.damage_kind(), Some(DamageKind::Truncated));
    ///
    /// // A failure of the system is no damage, and keeps its source.
    /// let error = Wallet::open("no such file", "correct horse").unwrap_err();
    /// assert!(error.damage_kind().is_none() && error.source().unwrap().is::<std::io::Error>());
    /// # Ok::<(), keystore_core::Error>(())
    /// ```
    pub fn damage_kind(&self) -> Option<DamageKind> {
        match self {
            Self::Corrupted { kind, .. } | Self::Damaged { kind, .. } => Some(*kind),
            Self::MissingDataFile { .. } => Some(DamageKind::DataFile),
            _ => None,
        }
    }

    pub(crate) fn busy(path: &Path) -> Self {
        Self::Busy {
            path: path.to_owned(),
            by_this_thread: false,
        }
    }

    pub(crate) fn invalid(cause: impl Into<String>) -> Self {
        Self::Invalid {
            cause: cause.into(),
        }
    }

    pub(crate) fn corrupted(kind: DamageKind, cause: impl Into<String>) -> Self {
        Self::Corrupted {
            kind,
            cause: cause.into(),
        }
    }

    pub(crate) fn damaged(kind: DamageKind, name: &[u8], cause: impl Into<String>) -> Self {
        Self::Damaged {
            kind,
            name: name.to_vec(),
            cause: cause.into(),
        }
    }

    pub(crate) fn io(action: &'static str, path: &Path, error: io::Error) -> Self {
        Self::Io {
            action,
            path: path.to_owned(),
            error,
        }
    }

    /// The failure of a step that needed `needed` bytes of the disk.
    pub(crate) fn writing(path: &Path, needed: u64, error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => Self::DiskFull {
                path: path.to_owned(),
                needed,
            },
            _ => Self::io("write", path, error),
        }
    }

    /// The failure of a caller's reader, which may itself be reading a wallet.
    pub(crate) fn input(error: io::Error) -> Self {
        error.downcast().unwrap_or_else(Self::Input)
    }

    /// The bare cause, for reports that say by themselves what is damaged.
    pub(crate) fn into_cause(self) -> String {
        match self {
            Self::Corrupted { cause, .. } | Self::Damaged { cause, .. } => cause,
            other => other.to_string(),
        }
    }
}

/// Bytes shown as text that cannot steer a terminal.
pub(crate) struct Shown<'a>(pub &'a [u8]);

fn shown_path(path: &Path) -> Shown<'_> {
    Shown(path.as_os_str().as_bytes())
}

impl fmt::Display for Shown<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for chunk in self.0.utf8_chunks() {
            for character in chunk.valid().chars() {
                let reorders =
                    matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
                if character.is_control() || reorders {
                    write!(out, "{}", character.escape_default())?;
                } else {
                    out.write_char(character)?;
                }
            }
            write!(out, "{}", chunk.invalid().escape_ascii())?;
        }
        Ok(())
    }
}
