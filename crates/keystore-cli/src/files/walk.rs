//! Reads files and directories for `store`.
//!
//! Everything is opened relative to its directory and described by its descriptor, so a path
//! that is swapped for a link during the walk cannot bring in a file from elsewhere.

use std::ffi::{CString, OsStr};
use std::fs::File;
use std::io::{self, Read, Seek};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::{Context as _, Result, bail, ensure};
use keystore_core::{Attributes, limits};
use rustix::fs::{self, AtFlags, CWD, Dir, FileType, Mode, OFlags, Stat};
use zeroize::Zeroizing;

use super::{SMALL, WalletFiles};
use crate::terminal::escape::escape_path;
use crate::terminal::report;

/// An operand of `store`.
pub(crate) struct Source<'a> {
    path: &'a Path,
    kind: FileType,
    size: u64,
}

impl<'a> Source<'a> {
    /// A link that is named itself stands for its target, if it has one.
    pub(crate) fn find(path: &'a Path) -> Result<Self> {
        let shown = escape_path(path);
        let stat = match fs::stat(path).or_else(|_| fs::lstat(path)) {
            Err(rustix::io::Errno::NOENT) => bail!("'{shown}' does not exist"),
            stat => stat.with_context(|| format!("cannot read '{shown}'"))?,
        };
        let kind = FileType::from_raw_mode(stat.st_mode);
        ensure!(
            kind.is_file() || kind.is_dir() || kind.is_symlink(),
            "'{shown}' is not a regular file nor a directory; \
             to store what it gives, use 'akt store WALLET -- NAME < FILE'"
        );
        let size = stat.st_size as u64;
        Ok(Self { path, kind, size })
    }

    /// The number of bytes to read, when that is known without a walk.
    pub(crate) fn size(&self) -> Option<u64> {
        (!self.kind.is_dir()).then_some(self.size)
    }

    /// The last component. `.`, `..` and `/` have none, so their contents go to the top.
    fn name(&self) -> &[u8] {
        let path = self.path.as_os_str().as_bytes();
        match path
            .rsplit(|&byte| byte == b'/')
            .find(|part| !part.is_empty())
        {
            None | Some(b"." | b"..") => b"",
            Some(name) => name,
        }
    }
}

/// Something to become an entry.
pub(super) struct Item {
    pub name: Vec<u8>,
    pub attributes: Attributes,
    pub content: Content,
}

pub(super) enum Content {
    Directory,
    Small(Zeroizing<Vec<u8>>),
    Large(File),
}

pub(super) struct Walk<'a> {
    own: &'a WalletFiles,
    deliver: &'a mut dyn FnMut(Item) -> Result<()>,
    /// Where the walk is, on disk and in the wallet.
    path: PathBuf,
    name: Vec<u8>,
}

impl<'a> Walk<'a> {
    /// Delivers all that `source` holds, each directory before its contents.
    pub(super) fn run(
        source: &Source,
        own: &'a WalletFiles,
        deliver: &'a mut dyn FnMut(Item) -> Result<()>,
    ) -> Result<()> {
        let mut walk = Self {
            own,
            deliver,
            path: source.path.to_owned(),
            name: source.name().to_vec(),
        };
        // After a failure, the walk still stands at the culprit.
        walk.visit(CWD, source.path.as_os_str(), source.kind, OFlags::empty())
            .with_context(|| format!("cannot store '{}'", escape_path(&walk.path)))
    }

    fn visit(&mut self, at: BorrowedFd, leaf: &OsStr, kind: FileType, flags: OFlags) -> Result<()> {
        // This also bounds the recursion.
        let limit = limits::MAX_NAME;
        ensure!(self.name.len() <= limit, "its name is over {limit} bytes");
        let describe = || fs::statat(at, leaf, AtFlags::SYMLINK_NOFOLLOW);
        match kind {
            FileType::RegularFile | FileType::Directory => {
                // It may have become a pipe or a terminal since it was listed.
                let cautious = OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC;
                self.visit_open(fs::openat(at, leaf, flags | cautious, Mode::empty())?)
            }
            FileType::Symlink => {
                let attributes = Attributes::symlink(modified(&describe()?));
                let target = fs::readlinkat(at, leaf, Vec::new())?.into_bytes();
                self.deliver(attributes, Content::Small(target.into()))
            }
            FileType::Unknown => match FileType::from_raw_mode(describe()?.st_mode) {
                FileType::Unknown => self.skip_special(),
                kind => self.visit(at, leaf, kind, flags),
            },
            _ => self.skip_special(),
        }
    }

    fn visit_open(&mut self, file: OwnedFd) -> Result<()> {
        let stat = fs::fstat(&file)?;
        let mode = u32::from(stat.st_mode as u16) & 0o7777;
        let attributes = Attributes::new(mode, modified(&stat));
        match FileType::from_raw_mode(stat.st_mode) {
            FileType::RegularFile if self.own.holds(&stat) => {
                let path = escape_path(&self.path);
                report::note(format_args!("skipped '{path}': it is the wallet itself"));
                Ok(())
            }
            FileType::RegularFile => {
                self.deliver(attributes, content_of(file.into(), stat.st_size as u64)?)
            }
            FileType::Directory => {
                if !self.name.is_empty() {
                    self.deliver(attributes, Content::Directory)?;
                    self.name.push(b'/');
                }
                self.visit_children(file.as_fd())
            }
            _ => self.skip_special(),
        }
    }

    fn visit_children(&mut self, directory: BorrowedFd) -> Result<()> {
        let prefix = self.name.len();
        for (leaf, kind) in children(directory)? {
            let leaf = OsStr::from_bytes(leaf.as_bytes());
            self.path.push(leaf);
            self.name.extend(leaf.as_bytes());
            self.visit(directory, leaf, kind, OFlags::NOFOLLOW)?;
            self.path.pop();
            self.name.truncate(prefix);
        }
        Ok(())
    }

    fn deliver(&mut self, attributes: Attributes, content: Content) -> Result<()> {
        (self.deliver)(Item {
            name: self.name.clone(),
            attributes,
            content,
        })
    }

    fn skip_special(&self) -> Result<()> {
        let path = escape_path(&self.path);
        report::warning(format_args!("skipped '{path}': it is a special file"));
        Ok(())
    }
}

/// Sorted, so that `extract` later reads the wallet from front to back.
fn children(directory: BorrowedFd) -> io::Result<Vec<(CString, FileType)>> {
    let mut children = Vec::new();
    for child in Dir::read_from(directory)? {
        let child = child?;
        if !matches!(child.file_name().to_bytes(), b"." | b"..") {
            children.push((child.file_name().to_owned(), child.file_type()));
        }
    }
    children.sort_unstable_by(|a, b| a.0.cmp(&b.0));
    Ok(children)
}

fn content_of(mut file: File, size: u64) -> io::Result<Content> {
    if size <= SMALL {
        // Asking for one byte more shows, in the same call, that the file ends where it should.
        let mut bytes = Zeroizing::new(vec![0; size as usize + 1]);
        if file.read(&mut bytes)? as u64 == size {
            bytes.pop();
            return Ok(Content::Small(bytes));
        }
        file.rewind()?;
    }
    Ok(Content::Large(file))
}

fn modified(stat: &Stat) -> SystemTime {
    let seconds = Duration::from_secs(stat.st_mtime.unsigned_abs());
    let whole = match stat.st_mtime {
        0.. => SystemTime::UNIX_EPOCH.checked_add(seconds),
        _ => SystemTime::UNIX_EPOCH.checked_sub(seconds),
    };
    let fraction = Duration::from_nanos(u64::from(stat.st_mtime_nsec as u32));
    let exact = whole.and_then(|time| time.checked_add(fraction));
    exact.unwrap_or(SystemTime::UNIX_EPOCH)
}
