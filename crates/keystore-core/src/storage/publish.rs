//! Gives a new wallet its name, only once all of its files are whole and durable.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, fchown};
use std::path::{Path, PathBuf};
use std::time::Duration;

use tempfile::NamedTempFile;

use super::{Access, Files};
use crate::error::{Error, Result};
use crate::format::header;

impl Files {
    /// With `replace`, an existing file gives way once its lock is ours, within that time.
    /// The data files of a replaced wallet stay, since a copy of it may still need them.
    pub fn publish(
        &self,
        wallet: &[u8],
        data: &[(String, Vec<u8>)],
        replace: Option<Duration>,
    ) -> Result<()> {
        let exists = || Error::WalletExists {
            path: self.path.clone(),
        };
        let failed = |error: io::Error| match error.kind() {
            io::ErrorKind::AlreadyExists => exists(),
            io::ErrorKind::StorageFull => Error::writing(&self.path, wallet.len() as u64, error),
            _ => Error::io("create", &self.path, error),
        };
        let target = follow_links(&self.path);
        let old = match replace {
            _ if !target.exists() => None,
            Some(timeout) => Some(self.lock(Access::Write(timeout))?),
            None => return Err(exists()),
        };
        let data_files = self.write_data_files(data)?;
        let mut new = tempfile::Builder::new()
            .prefix(".akt-")
            .tempfile_in(parent(&target))
            .map_err(failed)?;
        if let Some(old) = &old {
            inherit_access(old, new.as_file()).map_err(failed)?;
        }
        write_durably(&mut new, wallet).map_err(failed)?;
        let renamed = if old.is_some() {
            new.persist(&target)
        } else {
            new.persist_noclobber(&target)
        };
        renamed.map_err(|error| failed(error.error))?;
        for mut file in data_files {
            file.disable_cleanup(true);
        }
        sync_directory(parent(&target)).map_err(failed)
    }

    /// The files are removed again when the result is dropped.
    fn write_data_files(&self, data: &[(String, Vec<u8>)]) -> Result<Vec<NamedTempFile>> {
        let Some(dir) = self.data_dirs.first().filter(|_| !data.is_empty()) else {
            return Ok(Vec::new());
        };
        let dir = or_current(dir);
        let write = || {
            let made = dir
                .ancestors()
                .take_while(|dir| !or_current(dir).exists())
                .count();
            fs::DirBuilder::new()
                .recursive(true)
                .mode(0o700)
                .create(dir)?;
            let mut files = Vec::new();
            for (name, bytes) in data {
                let mut file = tempfile::Builder::new()
                    .prefix(name)
                    .rand_bytes(0)
                    .tempfile_in(dir)?;
                write_durably(&mut file, bytes)?;
                files.push(file);
            }
            dir.ancestors()
                .take(made + 1)
                .try_for_each(|dir| sync_directory(or_current(dir)))?;
            Ok(files)
        };
        write().map_err(|error| Error::io("create data files in", dir, error))
    }
}

/// The file that a path names, even if that does not exist yet, so that a link survives.
fn follow_links(path: &Path) -> PathBuf {
    let mut path = path.to_owned();
    for _ in 0..40 {
        let Ok(target) = path.read_link() else { break };
        path = parent(&path).join(target);
    }
    path
}

fn or_current(dir: &Path) -> &Path {
    if dir.as_os_str().is_empty() {
        Path::new(".")
    } else {
        dir
    }
}

fn parent(path: &Path) -> &Path {
    or_current(path.parent().unwrap_or(path))
}

/// A wallet that was opened to a group stays so. Any other file gives way to mode 0600.
fn inherit_access(old: &File, new: &File) -> io::Result<()> {
    let mut start = Vec::new();
    old.take(16).read_to_end(&mut start)?;
    let metadata = old.metadata()?;
    if header::recognise(&start).is_ok()
        && fchown(new, Some(metadata.uid()), Some(metadata.gid())).is_ok()
    {
        new.set_permissions(metadata.permissions())?;
    }
    Ok(())
}

fn write_durably(file: &mut NamedTempFile, bytes: &[u8]) -> io::Result<()> {
    file.as_file_mut().write_all(bytes)?;
    file.as_file().sync_all()
}

fn sync_directory(dir: &Path) -> io::Result<()> {
    match File::open(dir)?.sync_all() {
        // Some file systems cannot sync a directory, and offer nothing in its place.
        Err(error)
            if matches!(
                error.kind(),
                io::ErrorKind::InvalidInput | io::ErrorKind::Unsupported
            ) =>
        {
            Ok(())
        }
        result => result,
    }
}
