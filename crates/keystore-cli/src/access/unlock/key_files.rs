//! Key files: those that `genkey` names, and those that hold a wallet's outer keys.

use std::ffi::OsStr;
use std::fs::{self, Permissions};
use std::io::ErrorKind;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, ensure};
use keystore_core::WalletKey;
use keystore_password::key_file;

use crate::config::Config;
use crate::terminal::escape::escape_path;
use crate::terminal::report;

const STICKY: u32 = 0o1000;

/// Where the key that `genkey` calls `name` is kept.
pub(super) fn named_key_path(config: &Config, name: &OsStr) -> Result<PathBuf> {
    ensure!(
        !name.is_empty() && !name.as_bytes().contains(&b'/'),
        "a key's name cannot be empty or hold a slash; other options take a key file's path"
    );
    let mut file = name.to_owned();
    file.push(".key");
    Ok(config.keys_dir()?.join(file))
}

pub(crate) fn generate_named_key(config: &Config, name: &OsStr) -> Result<()> {
    let is_new = key_file::generate(&named_key_path(config, name)?)?;
    ensure!(
        is_new,
        "key '{}' is already defined; choose another name",
        escape_path(name)
    );
    make_private(&config.keys_dir()?)
}

pub(crate) fn remove_named_key(config: &Config, name: &OsStr) -> Result<()> {
    let path = named_key_path(config, name)?;
    match fs::remove_file(&path) {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            let name = escape_path(name);
            report::warning(format_args!("there is no key '{name}' to remove"));
            Ok(())
        }
        result => result.with_context(|| format!("cannot remove '{}'", escape_path(&path))),
    }
}

/// `--passkey` refuses a key in a directory that others can list. A shared one, like `/tmp`, is
/// not ours to change.
fn make_private(directory: &Path) -> Result<()> {
    let mode = directory.metadata()?.mode();
    if mode & 0o066 == 0 {
        return Ok(());
    }
    let private = Permissions::from_mode(mode & 0o700);
    let shown = escape_path(directory);
    if mode & STICKY == 0 && fs::set_permissions(directory, private).is_ok() {
        report::note(format_args!(
            "closed the key directory '{shown}' to other users"
        ));
    } else {
        report::warning(format_args!(
            "'{shown}' is open to other users, so --passkey will refuse it"
        ));
    }
    Ok(())
}

pub(crate) fn read_wallet_key(path: &Path) -> Result<WalletKey> {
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
