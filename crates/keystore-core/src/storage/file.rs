//! Storage in real files, and the lock between processes.

use std::ffi::OsStr;
use std::fs::{self, File, TryLockError};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use super::holders::Identity;
use super::{Access, Storage, Volume, gate};
use crate::error::{Error, Result};

struct NamedFile {
    file: File,
    /// Absolute, since the program may change its directory.
    path: PathBuf,
    identity: Identity,
    admits_readers: AtomicBool,
}

fn identity(metadata: &fs::Metadata) -> Identity {
    (metadata.dev(), metadata.ino())
}

impl NamedFile {
    fn open(path: &Path, access: Access) -> Result<Box<dyn Storage>> {
        let (file, failed) = (lock(path, access)?, |error| Error::io("open", path, error));
        Ok(Box::new(Self {
            path: std::path::absolute(path).map_err(failed)?,
            identity: identity(&file.metadata().map_err(failed)?),
            file,
            admits_readers: AtomicBool::new(false),
        }))
    }
}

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
        super::durable::sync_data(self)
    }
}

impl Storage for NamedFile {
    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.file.read(offset, buffer)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.file.write(offset, bytes)
    }

    fn length(&self) -> io::Result<u64> {
        self.file.length()
    }

    fn set_length(&self, length: u64) -> io::Result<()> {
        self.file.set_length(length)
    }

    fn sync(&self) -> io::Result<()> {
        self.file.sync()
    }

    fn is_in_place(&self) -> bool {
        match fs::metadata(&self.path) {
            Ok(named) => identity(&named) == self.identity,
            // A directory above the current one may be closed to us, which proves nothing.
            Err(error) => error.kind() == io::ErrorKind::PermissionDenied,
        }
    }

    fn admit_readers(&self) {
        let admitted = gate::admit_readers(&self.file);
        self.admits_readers.store(admitted, Ordering::SeqCst);
    }

    fn exclude_readers(&self, exclude: bool) -> bool {
        match (self.admits_readers.load(Ordering::SeqCst), exclude) {
            (true, true) => return gate::close(&self.file),
            (true, false) => gate::reopen(&self.file),
            (false, _) => {}
        }
        true
    }
}

/// A wallet in the file system.
pub(crate) struct Files {
    pub(super) path: PathBuf,
    /// Where data files are looked for; new ones go to the first.
    pub(super) data_dirs: Vec<PathBuf>,
    /// What a draft's data files have before their names.
    pub(super) data_prefix: String,
}

impl Files {
    pub fn new(path: &Path, data_dir: Option<&Path>) -> Self {
        let data_dirs =
            data_dir.map_or_else(|| default_data_dirs(path), |dir| vec![dir.to_owned()]);
        Self {
            path: path.to_owned(),
            data_dirs,
            data_prefix: String::new(),
        }
    }

    /// Where a data file is, or else where it would go.
    pub(super) fn find_data(&self, name: &str) -> Result<PathBuf, PathBuf> {
        let name = [&self.data_prefix, name].concat();
        let mut paths = self.data_dirs.iter().map(|dir| dir.join(&name));
        let found = paths.clone().find(|path| path.try_exists().unwrap_or(true));
        found.ok_or_else(|| paths.next().unwrap_or_default())
    }

    /// Whether the wallet file is the one that `other` names.
    pub fn is_at(&self, other: &Path) -> bool {
        fs::metadata(other).is_ok_and(|other| self.identity() == Some(identity(&other)))
    }
}

pub(super) fn lock(path: &Path, access: Access) -> Result<File> {
    let failed = |error| Error::io("lock", path, error);
    let (started, mut pause) = (Instant::now(), Duration::from_micros(500));
    loop {
        let file = open(path, access.writes())?;
        let (attempt, timeout) = match access {
            Access::Peek => return Ok(file),
            Access::Read(timeout) | Access::ReadBeside(timeout) => {
                (file.try_lock_shared(), timeout)
            }
            Access::Write(timeout) => (file.try_lock(), timeout),
        };
        let is_ours = match attempt {
            Ok(()) => !(access.writes() && gate::has_readers(&file)),
            Err(TryLockError::WouldBlock) => {
                matches!(access, Access::ReadBeside(_)) && gate::enter(&file)
            }
            Err(TryLockError::Error(error)) => return Err(failed(error)),
        };
        // `create` may have put another file there meanwhile.
        let is_named = || Ok(identity(&fs::metadata(path)?) == identity(&file.metadata()?));
        if is_ours && is_named().map_err(failed)? {
            return Ok(file);
        }
        if started.elapsed() >= timeout {
            return Err(Error::busy(path));
        }
        drop(file);
        thread::sleep(pause);
        pause = (2 * pause).min(Duration::from_millis(20));
    }
}

impl Volume for Files {
    fn path(&self) -> &Path {
        &self.path
    }

    fn identity(&self) -> Option<Identity> {
        fs::metadata(&self.path).ok().as_ref().map(identity)
    }

    fn open_wallet(&self, access: Access) -> Result<Box<dyn Storage>> {
        NamedFile::open(&self.path, access)
    }

    fn open_data(&self, name: &str, access: Access) -> Result<(PathBuf, Box<dyn Storage>)> {
        let path = (self.find_data(name)).map_err(|path| Error::MissingDataFile { path })?;
        let access = if access.writes() {
            access
        } else {
            Access::Peek
        };
        let file = NamedFile::open(&path, access)?;
        Ok((path, file))
    }

    fn create_data(&self, name: &str) -> Result<()> {
        self.create_data_file(name)
    }

    fn scratch(&self) -> io::Result<Box<dyn Storage>> {
        Ok(Box::new(tempfile::tempfile_in(self.directory())?))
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
