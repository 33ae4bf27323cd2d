//! A store of the pass password manager: a tree of `NAME.gpg` files.

use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use keystore_core::Kind;
use zeroize::Zeroizing;

use super::as_text;
use super::batch::{Batch, Item};
use crate::secrets::login::Login;
use crate::secrets::otp::{self, Found};
use crate::terminal::escape::{escape, escape_path};

/// What pass and gopass keep for themselves.
const HOUSEKEEPING: [&str; 7] = [
    ".git",
    ".gitattributes",
    ".gitignore",
    ".gpg-id",
    ".gpg-id.sig",
    ".extensions",
    ".public-keys",
];

pub(crate) fn read(
    store: &Path,
    decrypt: impl Fn(&Path) -> Result<Zeroizing<Vec<u8>>>,
) -> Result<Batch> {
    let mut batch = Batch::new("pass store", usize::MAX);
    let mut files = Vec::new();
    find_files(store, &mut Vec::new(), &mut files, &mut batch.notes)?;
    ensure!(
        !files.is_empty(),
        "'{}' holds no .gpg file, so it is not a pass store",
        escape_path(store)
    );
    for path in files {
        let value = decrypt(&path).with_context(|| {
            format!(
                "cannot decrypt '{}', so nothing was imported",
                escape_path(&path)
            )
        })?;
        let name = path.strip_prefix(store)?.with_extension("");
        add(&mut batch, name.as_os_str().as_bytes(), &value)?;
    }
    Ok(batch)
}

/// Follows links, as pass does. `above` holds the directories on the way here, to notice a loop.
fn find_files(
    directory: &Path,
    above: &mut Vec<PathBuf>,
    files: &mut Vec<PathBuf>,
    notes: &mut Vec<String>,
) -> Result<()> {
    let unreadable = || format!("cannot read the directory '{}'", escape_path(directory));
    let real = directory.canonicalize().with_context(unreadable)?;
    if above.contains(&real) {
        return Ok(());
    }
    above.push(real);
    let listing = fs::read_dir(directory)
        .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = listing.with_context(unreadable)?;
    paths.retain(|path| !HOUSEKEEPING.iter().any(|name| path.ends_with(name)));
    paths.sort();
    for path in paths {
        if path.is_dir() {
            find_files(&path, above, files, notes)?;
        } else if path.is_file() && path.extension().is_some_and(|extension| extension == "gpg") {
            files.push(path);
        } else {
            notes.push(format!(
                "'{}' is not an encrypted file, and is not imported",
                escape_path(path)
            ));
        }
    }
    above.pop();
    Ok(())
}

fn add(batch: &mut Batch, name: &[u8], value: &[u8]) -> Result<()> {
    let Some(text) = as_text(value) else {
        return batch.push(Item::new(name, Kind::Binary, value));
    };
    // `get` prints the last line end, and a variable should not hold it.
    let trimmed = text.strip_suffix('\n').filter(|rest| !rest.ends_with('\r'));
    batch.push(Item::new(name, Kind::String, trimmed.unwrap_or(text)))?;

    let (place, login) = (format!("'{}'", escape(name)), Login::parse(text));
    let user = login.get("username").unwrap_or_default();
    let accounts_in = |field| Found::in_field(field, &String::from_utf8_lossy(name), &user);
    for uri in text
        .lines()
        .filter(|line| otp::is_uri(line) && !line.starts_with("otpauth: "))
    {
        let found = match uri.trim_start().starts_with("otpauth://") {
            // pass-otp stores the last counter that it used.
            true => accounts_in(uri).counted_on(),
            false => accounts_in(uri),
        };
        batch.add_accounts_of_login(found, &place)?;
    }
    match &login.get("totp") {
        Some(field) if !text.lines().any(|line| line == **field) => {
            batch.add_accounts_of_login(accounts_in(field), &place)
        }
        _ => Ok(()),
    }
}
