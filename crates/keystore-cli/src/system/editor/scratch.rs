//! The private directory in which an editor sees a value.

use std::fs::{self, File, OpenOptions, Permissions};
use std::io::{self, Read, Seek, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use rustix::fs::OFlags;
use zeroize::Zeroizing;

use crate::system::mount_table::is_in_memory;
use crate::terminal::escape::escape_path;
use crate::terminal::report;

const PREFIX: &str = "akt-edit-";

/// Everything in it is overwritten and removed on drop.
pub(super) struct Scratch {
    directory: PathBuf,
    path: PathBuf,
    /// An editor that saves by renaming leaves this file without a name, but not yet wiped.
    first_file: Option<File>,
    /// Held while we live, which tells our directory from that of an akt that was killed.
    _lock: File,
}

impl Scratch {
    pub(super) fn new(name: &[u8], value: &[u8]) -> Result<Self> {
        let in_memory = [
            std::env::var_os("XDG_RUNTIME_DIR").map(PathBuf::from),
            Some("/dev/shm".into()),
        ];
        let mut places = in_memory
            .into_iter()
            .flatten()
            .filter(|place| place.is_absolute() && is_in_memory(place));
        if let Some(scratch) = places.find_map(|place| Self::inside(&place, name, value).ok()) {
            return Ok(scratch);
        }
        let place = std::path::absolute(std::env::temp_dir())?;
        Self::inside(&place, name, value).with_context(|| {
            format!(
                "cannot make a file for the editor in '{}'; set TMPDIR to another directory",
                escape_path(&place)
            )
        })
    }

    fn inside(place: &Path, name: &[u8], value: &[u8]) -> io::Result<Self> {
        wipe_abandoned(place);
        let directory = tempfile::Builder::new()
            .prefix(PREFIX)
            .permissions(Permissions::from_mode(0o700))
            .tempdir_in(place)?;
        let lock = File::open(&directory)?;
        lock.lock()?;
        let directory = directory.keep();
        let path = directory.join("value").with_extension(extension(name));
        let mut scratch = Self {
            directory,
            path,
            first_file: None,
            _lock: lock,
        };
        let file = OpenOptions::new()
            .write(true)
            .create_new(true)
            .mode(0o600)
            .open(&scratch.path)?;
        scratch.first_file.insert(file).write_all(value)?;
        Ok(scratch)
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn read(&self) -> Result<Zeroizing<Vec<u8>>> {
        let value = fs::read(&self.path).map(Zeroizing::new);
        value.context("cannot read the editor's file, so nothing was changed")
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let unnamed = self.first_file.as_ref().map_or(Ok(()), overwrite);
        if let Err(error) = wipe(&self.directory).and(unnamed) {
            report::warning(format_args!(
                "cannot wipe '{}': {error}",
                escape_path(&self.directory)
            ));
        }
    }
}

/// The entry's own extension, for the editor's highlighting.
fn extension(name: &[u8]) -> &str {
    let extension = Path::new(std::ffi::OsStr::from_bytes(name))
        .extension()
        .and_then(|text| text.to_str());
    // For these, an editor would try to decrypt or unpack the file.
    let is_packed =
        |text: &str| ["gpg", "pgp", "asc", "gz", "bz2", "xz", "zst", "zip", "tar"].contains(&text);
    let is_plain = |text: &&str| {
        (1..=5).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_alphanumeric())
    };
    extension
        .filter(is_plain)
        .filter(|text| !is_packed(text))
        .unwrap_or("txt")
}

/// Nothing can clean up at SIGKILL, so the next `edit` does.
fn wipe_abandoned(place: &Path) {
    let entries = fs::read_dir(place).into_iter().flatten().flatten();
    for entry in entries.filter(|entry| entry.file_name().as_bytes().starts_with(PREFIX.as_bytes()))
    {
        let path = entry.path();
        let is_ours = entry.metadata().is_ok_and(|found| {
            found.is_dir() && found.uid() == rustix::process::geteuid().as_raw()
        });
        // An empty one may be new, and about to be locked.
        let is_used = || fs::read_dir(&path).is_ok_and(|mut files| files.next().is_some());
        if is_ours
            && is_used()
            && File::open(&path).is_ok_and(|directory| directory.try_lock().is_ok())
        {
            // Another akt may be at the same job.
            let _ = wipe(&path);
        }
    }
}

/// Takes the editor's backup and swap files too.
fn wipe(directory: &Path) -> io::Result<()> {
    for entry in fs::read_dir(directory)?.flatten() {
        // Whatever cannot be overwritten is still removed below.
        let _ = match entry.file_type() {
            Ok(kind) if kind.is_dir() => wipe(&entry.path()),
            Ok(kind) if kind.is_file() => OpenOptions::new()
                .write(true)
                .custom_flags(OFlags::NOFOLLOW.bits().cast_signed())
                .open(entry.path())
                .and_then(|file| {
                    if file.metadata()?.nlink() == 1 {
                        overwrite(&file)
                    } else {
                        Ok(())
                    }
                }),
            _ => Ok(()),
        };
    }
    fs::remove_dir_all(directory)
}

fn overwrite(mut file: &File) -> io::Result<()> {
    file.rewind()?;
    io::copy(&mut io::repeat(0).take(file.metadata()?.len()), &mut file)?;
    file.sync_data()
}
