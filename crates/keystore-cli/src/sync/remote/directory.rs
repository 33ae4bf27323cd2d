//! A remote that is a directory. It needs no links, locks or permissions, so FAT and shares do.

use std::collections::HashSet;
use std::fs::{self, DirBuilder, File, Permissions};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use anyhow::{Context as _, Result, anyhow, bail, ensure};
use keystore_core::durable::{sync_all, sync_directory};

use super::retry::Transient;
use super::{Object, STALE, Store, ensure_listable, ensure_within, is_object_name};
use crate::terminal::escape::escape_path;

const TEMPORARY: &str = ".akt-tmp-";
/// Larger objects are seldom read again here, and would push all else out of the page cache.
#[cfg(target_os = "linux")]
const CACHED: usize = 1 << 20;

pub(super) struct Directory {
    root: PathBuf,
    /// The root's, which everything in it takes: a directory that is opened to a group stays so.
    mode: u32,
    /// The folders that were made and swept.
    ready: Mutex<HashSet<PathBuf>>,
}

impl Directory {
    pub(super) fn open(root: &Path, create: bool) -> Result<Self> {
        let shown = escape_path(root);
        if create {
            make_directory(root, 0o700).with_context(|| format!("cannot make '{shown}'"))?;
        }
        let metadata = match fs::metadata(root) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                bail!(
                    "the remote '{shown}' is not there; if it is on a disk or a share, mount that"
                )
            }
            other => other.with_context(|| format!("cannot open the remote '{shown}'"))?,
        };
        ensure!(metadata.is_dir(), "the remote '{shown}' is not a directory");
        Ok(Self {
            root: root.to_owned(),
            mode: metadata.permissions().mode() & 0o2777,
            ready: Mutex::default(),
        })
    }

    fn write(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        let folder = path.parent().unwrap_or(&self.root);
        self.prepare(folder)?;
        let mut builder = tempfile::Builder::new();
        let temporary = builder
            .prefix(TEMPORARY)
            .rand_bytes(12)
            .tempfile_in(folder)?;
        let mut file = temporary.as_file();
        // FAT has no permissions to set.
        let _ = file.set_permissions(Permissions::from_mode(self.mode & 0o666));
        file.write_all(bytes)?;
        sync_all(file)?;
        #[cfg(target_os = "linux")]
        if bytes.len() > CACHED {
            let _ = rustix::fs::fadvise(file, 0, None, rustix::fs::Advice::DontNeed);
        }
        // Closed first: some shares cannot rename an open file.
        temporary.into_temp_path().persist(path)?;
        sync_directory(folder)
    }

    fn prepare(&self, folder: &Path) -> io::Result<()> {
        let mut ready = self.ready.lock().unwrap_or_else(PoisonError::into_inner);
        if !ready.contains(folder) {
            make_directory(folder, self.mode)?;
            sweep(folder);
            ready.insert(folder.to_owned());
        }
        Ok(())
    }

    /// `None` for what is not there, unless that is because the disk was pulled.
    fn found<T>(&self, result: io::Result<T>) -> Result<Option<T>> {
        match result {
            Err(error) if error.kind() == ErrorKind::NotFound && self.root.is_dir() => Ok(None),
            other => other.map(Some).map_err(|error| self.explain(error)),
        }
    }

    fn explain(&self, error: io::Error) -> anyhow::Error {
        use ErrorKind::{NotFound, ResourceBusy, StaleNetworkFileHandle, TimedOut, WouldBlock};
        match error.kind() {
            NotFound if !self.root.is_dir() => {
                anyhow!("the directory is gone; if it is on a disk or a share, mount that again")
            }
            ResourceBusy | StaleNetworkFileHandle | TimedOut | WouldBlock => {
                Transient(error.to_string()).into()
            }
            _ => error.into(),
        }
    }
}

impl Store for Directory {
    fn put(&self, name: &str, bytes: &[u8]) -> Result<()> {
        (self.write(&self.root.join(name), bytes)).map_err(|error| self.explain(error))
    }

    fn get(&self, name: &str, limit: usize) -> Result<Option<Vec<u8>>> {
        // Opening a FIFO would otherwise wait for ever.
        let opened = (File::options().read(true))
            .custom_flags(libc::O_NONBLOCK)
            .open(self.root.join(name));
        let Some(file) = self.found(opened)? else {
            return Ok(None);
        };
        let metadata = file.metadata().map_err(|error| self.explain(error))?;
        ensure!(metadata.is_file(), "it is not a file");
        ensure_within(metadata.len(), limit)?;
        let mut bytes = Vec::with_capacity(metadata.len() as usize);
        (file.take(metadata.len()).read_to_end(&mut bytes)).map_err(|error| self.explain(error))?;
        Ok(Some(bytes))
    }

    fn list(&self, folder: &str) -> Result<Vec<Object>> {
        let mut objects = Vec::new();
        let entries = self.found(fs::read_dir(self.root.join(folder)))?;
        for (index, entry) in entries.into_iter().flatten().enumerate() {
            ensure_listable(index + 1)?;
            let entry = entry.map_err(|error| self.explain(error))?;
            let name = entry.file_name().into_string().unwrap_or_default();
            if is_object_name(&name)
                && let Some(metadata) = self.found(fs::metadata(entry.path()))?
                && metadata.is_file()
            {
                let size = metadata.len();
                objects.push(Object { name, size });
            }
        }
        Ok(objects)
    }

    fn remove(&self, name: &str) -> Result<()> {
        self.found(fs::remove_file(self.root.join(name))).map(drop)
    }
}

/// Makes the last component alone, unless it exists.
fn make_directory(path: &Path, mode: u32) -> io::Result<()> {
    match DirBuilder::new().mode(mode & 0o777).create(path) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => return Ok(()),
        other => other?,
    }
    // Past the umask, where the file system has permissions.
    let _ = fs::set_permissions(path, Permissions::from_mode(mode));
    path.parent().map_or(Ok(()), sync_directory)
}

/// Removes what killed writers left. Whatever stays does no harm.
fn sweep(folder: &Path) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let age = || entry.metadata().ok()?.modified().ok()?.elapsed().ok();
        if entry.file_name().to_string_lossy().starts_with(TEMPORARY) && age() > Some(STALE) {
            let _ = fs::remove_file(entry.path());
        }
    }
}
