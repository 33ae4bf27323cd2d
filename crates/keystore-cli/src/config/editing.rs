//! Changing the configuration file.

use std::fs::{self, DirBuilder, File};
use std::io::Write;
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;

use anyhow::{Context as _, Result, ensure};

use super::properties::Properties;
use super::{read_properties, settings};
use crate::terminal::escape::escape_path;
use crate::terminal::report;

/// A name that akt does not know is written too, with a warning.
pub(crate) fn set(path: &Path, name: &str, value: &[u8]) -> Result<()> {
    let setting = settings::find(name);
    setting
        .map_or(Ok(()), |setting| setting.check(value.trim_ascii()))
        .and_then(|()| change(path, |properties| properties.set(name, value)))
        .with_context(|| cannot_change(path))?;
    if setting.is_none() {
        report::warning(settings::unknown(name));
    }
    Ok(())
}

pub(crate) fn unset(path: &Path, name: &str) -> Result<()> {
    let changed = change(path, |properties| {
        properties.unset(name);
        Ok(())
    });
    changed.with_context(|| cannot_change(path))
}

fn cannot_change(path: &Path) -> String {
    format!("cannot change the configuration '{}'", escape_path(path))
}

/// Replaces the file atomically with a changed copy that only its owner can read.
fn change(path: &Path, edit: impl FnOnce(&mut Properties) -> Result<()>) -> Result<()> {
    // Resolved, so that a link into a repository of dot files stays a link.
    let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let special = fs::metadata(&path).is_ok_and(|found| !found.is_file());
    ensure!(!special, "it is not a regular file");
    let parent = path.parent().context("it is not a regular file")?;
    (DirBuilder::new().recursive(true).mode(0o700)).create(parent)?;
    let directory = File::open(parent)?;
    // Keeps two changes at once from losing one. Some network file systems cannot do it.
    let _ = directory.lock();

    let mut properties = read_properties(&path)?;
    edit(&mut properties)?;
    let mut copy = tempfile::NamedTempFile::new_in(parent)?;
    copy.write_all(&properties.to_bytes())?;
    keystore_core::durable::sync_all(copy.as_file())?;
    copy.persist(&path)?;
    Ok(keystore_core::durable::sync_directory(parent)?)
}
