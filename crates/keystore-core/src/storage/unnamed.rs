//! A private file that gets its name once it is whole.

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::Mutex;

use tempfile::{NamedTempFile, TempPath};

use crate::pipeline::lock;

const CACHED: u64 = 32 << 20;

/// It goes when it is dropped. On Linux, most file systems also drop it when the process is killed.
pub(super) struct Unnamed {
    file: File,
    /// Its name meanwhile, where it must have one.
    temporary: Mutex<Option<TempPath>>,
}

impl From<NamedTempFile> for Unnamed {
    fn from(file: NamedTempFile) -> Self {
        let (file, path) = file.into_parts();
        let temporary = Mutex::new(Some(path));
        Self { file, temporary }
    }
}

fn temporary_names() -> tempfile::Builder<'static, 'static> {
    let mut builder = tempfile::Builder::new();
    builder.prefix(".akt-");
    builder
}

impl Unnamed {
    pub fn new(dir: &Path) -> io::Result<Self> {
        let Some(file) = system::create(dir) else {
            return temporary_names().tempfile_in(dir).map(Self::from);
        };
        let temporary = Mutex::new(None);
        Ok(Self { file, temporary })
    }

    pub fn as_file(&self) -> &File {
        &self.file
    }

    /// Lets the disk start on these bytes, so that the final sync finds little left. Those far behind
    /// them leave the cache: reusing their memory costs less than taking more, and displaces nothing.
    pub fn start_writeback(&self, offset: u64, length: u64) {
        system::write_or_forget(&self.file, offset, length);
        if let Some(behind) = offset.checked_sub(2 * CACHED) {
            // From well before, since a part that was still dirty last time has stayed.
            system::write_or_forget(&self.file, behind, CACHED + length);
        }
    }

    pub fn name(&self, path: &Path, replace: bool) -> io::Result<()> {
        let link = |path: &Path| system::link(&self.file, path);
        let temporary = match (lock(&self.temporary).take(), path.parent()) {
            (Some(temporary), _) => temporary,
            (None, Some(dir)) if replace => temporary_names().make_in(dir, link)?.into_temp_path(),
            (None, _) => return link(path),
        };
        match replace {
            true => Ok(temporary.persist(path)?),
            false => super::durable::name_anew(temporary, path),
        }
    }
}

#[cfg(target_os = "linux")]
mod system {
    use std::num::NonZero;
    use std::os::fd::AsRawFd;

    use rustix::fs::{self, Advice, AtFlags, CWD, Mode, OFlags};

    use super::{File, Path, io};

    fn alias(file: &File) -> String {
        format!("/proc/self/fd/{}", file.as_raw_fd())
    }

    pub fn create(dir: &Path) -> Option<File> {
        let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
        let file = File::from(fs::open(dir, flags, Mode::RUSR | Mode::WUSR).ok()?);
        Path::new(&alias(&file)).exists().then_some(file)
    }

    pub fn link(file: &File, path: &Path) -> io::Result<()> {
        let flags = AtFlags::SYMLINK_FOLLOW;
        Ok(fs::linkat(CWD, alias(file), CWD, path, flags)?)
    }

    /// Linux answers this advice by writing what is dirty, and dropping what is clean.
    pub fn write_or_forget(file: &File, offset: u64, length: u64) {
        let _ = fs::fadvise(file, offset, NonZero::new(length), Advice::DontNeed);
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    use super::{File, Path, io};

    pub fn create(_: &Path) -> Option<File> {
        None
    }

    pub fn link(_: &File, _: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn write_or_forget(_: &File, _: u64, _: u64) {}
}
