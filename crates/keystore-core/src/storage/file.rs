//! Storage in real files, and the lock between processes.

use std::ffi::OsStr;
use std::fs::{self, File, TryLockError};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use super::{Access, Storage, Volume};
use crate::error::{Error, Result};

impl Storage for File {
    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.read_exact_at(buffer, offset)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.write_all_at(bytes, offset)
    }

    fn length(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn set_length(&self, length: u64) -> io::Result<()> {
        self.set_len(length)
    }

    fn sync(&self) -> io::Result<()> {
        self.sync_data()
    }

    fn is_linked(&self) -> bool {
        self.metadata().is_ok_and(|metadata| metadata.nlink() > 0)
    }
}

/// A wallet in the file system.
pub(crate) struct Files {
    pub(super) path: PathBuf,
    /// Where data files are looked for; new ones go to the first.
    pub(super) data_dirs: Vec<PathBuf>,
}

impl Files {
    pub fn new(path: &Path, data_dir: Option<&Path>) -> Self {
        let data_dirs =
            data_dir.map_or_else(|| default_data_dirs(path), |dir| vec![dir.to_owned()]);
        Self {
            path: path.to_owned(),
            data_dirs,
        }
    }

    /// Whether the path still names this open file, which `create` may have replaced.
    fn names(&self, file: &File) -> io::Result<bool> {
        let (named, open) = (fs::metadata(&self.path)?, file.metadata()?);
        Ok((named.dev(), named.ino()) == (open.dev(), open.ino()))
    }

    pub(super) fn lock(&self, access: Access) -> Result<File> {
        let failed = |error| Error::io("lock", &self.path, error);
        let (started, mut pause) = (Instant::now(), Duration::from_micros(500));
        loop {
            let file = open(&self.path, access.writes())?;
            let (attempt, timeout) = match access {
                Access::Peek => return Ok(file),
                Access::Read(timeout) => (file.try_lock_shared(), timeout),
                Access::Write(timeout) => (file.try_lock(), timeout),
            };
            match attempt {
                Ok(()) if self.names(&file).map_err(failed)? => return Ok(file),
                Ok(()) | Err(TryLockError::WouldBlock) => {}
                Err(TryLockError::Error(error)) => return Err(failed(error)),
            }
            if started.elapsed() >= timeout {
                return Err(Error::Busy {
                    path: self.path.clone(),
                });
            }
            drop(file);
            thread::sleep(pause);
            pause = (2 * pause).min(Duration::from_millis(20));
        }
    }
}

impl Volume for Files {
    fn path(&self) -> &Path {
        &self.path
    }

    fn open_wallet(&self, access: Access) -> Result<Box<dyn Storage>> {
        Ok(Box::new(self.lock(access)?))
    }

    fn open_data(&self, name: &str, writable: bool) -> Result<(PathBuf, Box<dyn Storage>)> {
        let mut paths = self.data_dirs.iter().map(|dir| dir.join(name));
        let Some(path) = paths.clone().find(|path| path.try_exists().unwrap_or(true)) else {
            return Err(Error::MissingDataFile {
                path: paths.next().unwrap_or_default(),
            });
        };
        let file = open(&path, writable)?;
        Ok((path, Box::new(file)))
    }
}

fn open(path: &Path, writable: bool) -> Result<File> {
    let failed = |error| Error::io("open", path, error);
    let not_a_file = || Error::NotAWallet {
        path: path.to_owned(),
        cause: "it is not a regular file",
    };
    // Without this flag, opening a FIFO would wait for a writer.
    let flags = rustix::fs::OFlags::NONBLOCK.bits() as i32;
    match File::options()
        .read(true)
        .write(writable)
        .custom_flags(flags)
        .open(path)
    {
        Ok(file) if file.metadata().map_err(failed)?.is_file() => Ok(file),
        Err(error) if error.kind() != io::ErrorKind::IsADirectory => Err(failed(error)),
        _ => Err(not_a_file()),
    }
}

/// The wallet's path without its extension, or else its directory. Then the same for the target
/// of a link, and the Ada tool's choice, which also cuts at a dot in a directory's name.
fn default_data_dirs(path: &Path) -> Vec<PathBuf> {
    let usual = |path: &Path| match path.extension() {
        Some(_) => path.with_extension(""),
        None => path.with_file_name(""),
    };
    let mut dirs = vec![usual(path)];
    if path.is_symlink() {
        dirs.extend(path.canonicalize().as_deref().map(usual));
    }
    let bytes = path.as_os_str().as_bytes();
    let dot = bytes.iter().rposition(|byte| *byte == b'.');
    dirs.extend(dot.map(|dot| OsStr::from_bytes(&bytes[..dot]).into()));
    dirs
}
