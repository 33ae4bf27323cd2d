//! The names under which keys are kept.

use std::fmt;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use data_encoding::HEXLOWER;
use sha2::{Digest, Sha256};

const MAX_LENGTH: usize = 80;

/// Names one wallet of one file, or all the wallets of a file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CacheId(String);

impl CacheId {
    /// One wallet: the root, or the child that `children` lead to. Anyone can copy a UUID, so
    /// the file's canonical path is part of the name.
    pub fn new(path: &Path, uuid: &str, children: &[impl AsRef<[u8]>]) -> Self {
        let wallet = std::iter::once(uuid.as_bytes()).chain(children.iter().map(AsRef::as_ref));
        Self(format!("{}.{}", Self::of_file(path), digest(wallet)))
    }

    /// All the wallets at a canonical path, to forget them.
    pub fn of_file(path: &Path) -> Self {
        Self(digest([path.as_os_str().as_bytes()]))
    }

    pub(super) fn parse(word: &[u8]) -> Option<Self> {
        let is_valid = (1..=MAX_LENGTH).contains(&word.len())
            && word
                .iter()
                .all(|byte| byte.is_ascii_alphanumeric() || *byte == b'.');
        is_valid.then(|| Self(String::from_utf8_lossy(word).into_owned()))
    }

    pub(super) fn covers(&self, other: &Self) -> bool {
        other
            .0
            .strip_prefix(&self.0)
            .is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
    }
}

impl fmt::Display for CacheId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

fn digest<'a>(parts: impl IntoIterator<Item = &'a [u8]>) -> String {
    let mut hash = Sha256::new();
    for part in parts {
        hash.update((part.len() as u64).to_be_bytes());
        hash.update(part);
    }
    HEXLOWER.encode(&hash.finalize()[..16])
}
