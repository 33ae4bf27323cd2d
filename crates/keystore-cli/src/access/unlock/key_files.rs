//! Key files: those that `genkey` names, and those that hold a wallet's outer keys.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use keystore_core::WalletKey;
use keystore_password::key_file;

use crate::config::Config;
use crate::terminal::escape::escape_path;
use crate::terminal::report;

/// Where the key that `genkey` calls `name` is kept.
pub(crate) fn named_key_path(config: &Config, name: &OsStr) -> Result<PathBuf> {
    ensure!(
        !name.is_empty() && !name.as_bytes().contains(&b'/'),
        "a key's name cannot be empty or hold a slash; other options take a key file's path"
    );
    let mut file = name.to_owned();
    file.push(".key");
    Ok(config.keys_dir()?.join(file))
}

pub(super) fn read_wallet_key(path: &Path) -> Result<WalletKey> {
    Ok(WalletKey::from_bytes(&key_file::read(path)?)?)
}

pub(crate) fn read_or_generate_wallet_key(path: &Path) -> Result<WalletKey> {
    if key_file::generate(path)? {
        report::tell_person(format_args!(
            "generated the key file '{}'; keep a copy, since the wallet needs it",
            escape_path(path)
        ));
    }
    read_wallet_key(path)
}
