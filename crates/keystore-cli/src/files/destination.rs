//! The directory that `extract` fills.
//!
//! Nothing can land outside it: every call is relative to a descriptor, takes no `..` and follows
//! no link. A file gets its name only when it is complete.

use std::fs::{DirBuilder, File};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;
use std::time::SystemTime;

use anyhow::{Result, bail, ensure};
use keystore_core::Attributes;
use rustix::fs::{self, AtFlags, Mode, OFlags, Timespec, Timestamps};
use rustix::io::Errno;

use super::WalletFiles;
use crate::terminal::escape::escape;

const DIRECTORY: OFlags = OFlags::DIRECTORY.union(OFlags::CLOEXEC);
const NEW_FILE: OFlags = OFlags::WRONLY.union(OFlags::CLOEXEC);

/// The components of `name`, joined by single slashes. Names that lead elsewhere are refused.
pub(super) fn relative_path(name: &[u8]) -> Result<Vec<u8>> {
    let parts = name.split(|&byte| byte == b'/');
    let parts: Vec<_> = parts.filter(|&part| !matches!(part, b"" | b".")).collect();
    ensure!(
        !name.starts_with(b"/") && !parts.contains(&&b".."[..]),
        "its name leads outside the output directory; rename it, or print it with 'akt get'"
    );
    ensure!(!name.contains(&0), "no file name can hold a zero byte");
    Ok(parts.join(&b'/'))
}

/// Makes a private file at `path` with what `fill` writes. It appears whole or not at all.
pub(crate) fn write_private_file(
    path: &Path,
    own: WalletFiles,
    fill: impl FnOnce(&File) -> Result<()>,
) -> Result<()> {
    let (Some(parent), Some(name)) = (path.parent(), path.file_name()) else {
        bail!("that is not the name of a file");
    };
    let destination = Destination::open(&Path::new(".").join(parent), own)?;
    destination
        .directory(b"")?
        .add_file(name.as_encoded_bytes(), None, fill)
}

pub(super) struct Destination {
    root: OwnedFd,
    own: WalletFiles,
    /// Whether a file that is made without a name can be given one later.
    #[cfg(target_os = "linux")]
    nameless_files: bool,
}

impl Destination {
    pub(super) fn open(path: &Path, own: WalletFiles) -> Result<Self> {
        DirBuilder::new().recursive(true).mode(0o700).create(path)?;
        // Every mode from here on is explicit, which saves a call for each file.
        rustix::process::umask(Mode::empty());
        Ok(Self {
            root: fs::open(path, DIRECTORY, Mode::empty())?,
            own,
            #[cfg(target_os = "linux")]
            nameless_files: Path::new("/proc/self/fd").is_dir(),
        })
    }

    /// Opens a directory, making what is missing. `path` comes from [`relative_path`].
    pub(super) fn directory(&self, path: &[u8]) -> Result<Directory<'_>> {
        let (parent, leaf) = parent_and_leaf(path);
        let descriptor = if let Some(present) = self.open_at_once(path) {
            present
        } else if let Some(parent) = self.open_at_once(parent) {
            enter(parent.as_fd(), leaf)?
        } else {
            let parts = path.split(|&byte| byte == b'/');
            let mut parts = parts.filter(|part| !part.is_empty());
            parts.try_fold(self.root.try_clone()?, |at, part| enter(at.as_fd(), part))?
        };
        Ok(Directory {
            descriptor,
            destination: self,
        })
    }

    /// A shortcut for kernels that can keep a whole path from following links or leaving.
    fn open_at_once(&self, path: &[u8]) -> Option<OwnedFd> {
        #[cfg(target_os = "linux")]
        {
            let confined = fs::ResolveFlags::BENEATH | fs::ResolveFlags::NO_SYMLINKS;
            fs::openat2(&self.root, path, DIRECTORY, Mode::empty(), confined).ok()
        }
        #[cfg(not(target_os = "linux"))]
        {
            let _ = path;
            None
        }
    }
}

pub(super) fn parent_and_leaf(path: &[u8]) -> (&[u8], &[u8]) {
    match path.iter().rposition(|&byte| byte == b'/') {
        Some(slash) => (&path[..slash], &path[slash + 1..]),
        None => (b"", path),
    }
}

fn enter(at: BorrowedFd, name: &[u8]) -> Result<OwnedFd> {
    let open = || fs::openat(at, name, DIRECTORY | OFlags::NOFOLLOW, Mode::empty());
    let opened = match open() {
        Err(Errno::NOENT) => match fs::mkdirat(at, name, Mode::RWXU) {
            Ok(()) | Err(Errno::EXIST) => open(),
            Err(error) => Err(error),
        },
        opened => opened,
    };
    match opened {
        Err(Errno::NOTDIR | Errno::LOOP) => bail!(
            "a file or a link is in the place of the directory '{}'; \
             move it away, or extract elsewhere with -o",
            escape(name)
        ),
        opened => Ok(opened?),
    }
}

pub(super) struct Directory<'a> {
    descriptor: OwnedFd,
    destination: &'a Destination,
}

impl Directory<'_> {
    /// Lets us add to a directory that an earlier extraction left read-only.
    pub(super) fn make_writable(&self) -> Result<()> {
        Ok(fs::fchmod(&self.descriptor, Mode::RWXU)?)
    }

    pub(super) fn restore(&self, attributes: Attributes) -> Result<()> {
        fs::futimens(&self.descriptor, &times(attributes))?;
        Ok(fs::fchmod(&self.descriptor, mode(attributes.mode()))?)
    }

    /// Makes a file with what `fill` writes. If that fails, whatever had the name stays.
    pub(super) fn add_file(
        &self,
        name: &[u8],
        attributes: Option<Attributes>,
        fill: impl FnOnce(&File) -> Result<()>,
    ) -> Result<()> {
        // Owners are not recorded, so set-id bits would lend out the rights of whoever extracts.
        let mode = mode(attributes.map_or(0o600, |recorded| recorded.mode() & 0o1777));
        let complete = |file: &File| {
            fill(file)?;
            if let Some(attributes) = attributes {
                fs::futimens(file, &times(attributes))?;
            }
            anyhow::Ok(())
        };
        #[cfg(target_os = "linux")]
        if self.destination.nameless_files
            && let Ok(file) = fs::openat(&self.descriptor, c".", NEW_FILE | OFlags::TMPFILE, mode)
        {
            let file = File::from(file);
            complete(&file)?;
            return match self.link(&file, name) {
                Err(Errno::EXIST) => self.replace(name, |draft| Ok(self.link(&file, draft)?)),
                linked => Ok(linked?),
            };
        }
        self.replace(name, |draft| {
            let flags = NEW_FILE | OFlags::CREATE | OFlags::EXCL;
            let file = File::from(fs::openat(&self.descriptor, draft, flags, mode)?);
            complete(&file)?;
            // A network file system may report a failed write only now.
            Ok(fs::fsync(file)?)
        })
    }

    pub(super) fn add_link(
        &self,
        name: &[u8],
        target: &[u8],
        attributes: Attributes,
    ) -> Result<()> {
        self.replace(name, |draft| {
            fs::symlinkat(target, &self.descriptor, draft)?;
            let itself = AtFlags::SYMLINK_NOFOLLOW;
            Ok(fs::utimensat(
                &self.descriptor,
                draft,
                &times(attributes),
                itself,
            )?)
        })
    }

    /// Names a nameless file. Older kernels allow that only by way of `/proc`.
    #[cfg(target_os = "linux")]
    fn link(&self, file: &File, name: &[u8]) -> rustix::io::Result<()> {
        use std::os::fd::AsRawFd;
        match fs::linkat(file, c"", &self.descriptor, name, AtFlags::EMPTY_PATH) {
            Err(Errno::NOENT) => {
                let path = format!("/proc/self/fd/{}", file.as_raw_fd());
                fs::linkat(
                    fs::CWD,
                    path,
                    &self.descriptor,
                    name,
                    AtFlags::SYMLINK_FOLLOW,
                )
            }
            linked => linked,
        }
    }

    /// Has `make` create something under a temporary name, then moves it over `name`.
    fn replace(&self, name: &[u8], make: impl FnOnce(&[u8]) -> Result<()>) -> Result<()> {
        let here = &self.descriptor;
        let present = fs::statat(here, name, AtFlags::SYMLINK_NOFOLLOW);
        ensure!(
            !present.is_ok_and(|file| self.destination.own.holds(&file)),
            "it would overwrite the wallet itself; extract it elsewhere with -o"
        );
        let draft = format!(".akt-{:016x}", getrandom::u64()?).into_bytes();
        let result = make(&draft).and_then(|()| Ok(fs::renameat(here, &draft[..], here, name)?));
        if result.is_err() {
            let _ = fs::unlinkat(here, &draft[..], AtFlags::empty());
        }
        result
    }
}

fn mode(bits: u32) -> Mode {
    Mode::from_raw_mode(bits as fs::RawMode)
}

fn times(attributes: Attributes) -> Timestamps {
    let since_epoch = match attributes.modified().duration_since(SystemTime::UNIX_EPOCH) {
        Ok(after) => Timespec::try_from(after),
        Err(before) => Timespec::try_from(before.duration()).map(|span| -span),
    };
    Timestamps {
        last_access: Timespec {
            tv_sec: 0,
            tv_nsec: fs::UTIME_OMIT,
        },
        last_modification: since_epoch.unwrap_or_default(),
    }
}
