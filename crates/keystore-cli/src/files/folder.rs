//! The folder that `--prefix` names.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use anyhow::{Result, bail};
use keystore_core::{Entry, Wallet};

use crate::terminal::escape::escape;

/// What `--prefix` means: `work` is the folder `work/`, while `APP_` stays as it is.
pub(crate) fn prefix(argument: Option<&OsStr>) -> Vec<u8> {
    let mut prefix = argument.unwrap_or_default().as_bytes().to_vec();
    if prefix.last().is_some_and(|last| !b"/_-.:".contains(last)) {
        prefix.push(b'/');
    }
    prefix
}

/// The entries whose names start with `prefix`. A prefix that matches nothing is a mistake.
pub(crate) fn entries_under<'a>(wallet: &'a Wallet, prefix: &[u8]) -> Result<Vec<Entry<'a>>> {
    let mut entries = wallet.list();
    entries.retain(|entry| entry.name().starts_with(prefix));
    if entries.is_empty() && !prefix.is_empty() {
        bail!(
            "no name starts with '{}'; 'akt list' shows the names",
            escape(prefix)
        );
    }
    Ok(entries)
}
