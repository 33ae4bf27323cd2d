//! Syncing and naming files, also on file systems that offer less.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use rustix::io::Errno;
use tempfile::TempPath;

/// How file systems say that they lack an operation. The first two differ on macOS.
const LACKING: [Errno; 5] = [
    Errno::NOTSUP,
    Errno::OPNOTSUPP,
    Errno::NOSYS,
    Errno::NOTTY,
    Errno::INVAL,
];

fn is_lacking(error: &io::Error) -> bool {
    Errno::from_io_error(error).is_some_and(|errno| LACKING.contains(&errno))
}

/// As [`File::sync_all`].
pub fn sync_all(file: &File) -> io::Result<()> {
    or_plain_sync(file.sync_all(), file)
}

/// As [`File::sync_data`].
pub fn sync_data(file: &File) -> io::Result<()> {
    or_plain_sync(file.sync_data(), file)
}

/// On macOS the standard library asks for `F_FULLFSYNC`, which empties the drive's cache, but which
/// shares refuse. Any other failure must stand: a second sync would succeed with the data lost.
fn or_plain_sync(result: io::Result<()>, file: &File) -> io::Result<()> {
    match result {
        Err(error) if is_lacking(&error) => Ok(rustix::fs::fsync(file)?),
        result => result,
    }
}

/// Makes the names in a directory durable.
pub fn sync_directory(dir: &Path) -> io::Result<()> {
    match sync_all(&File::open(dir)?) {
        // Some file systems cannot sync a directory, and offer nothing in its place.
        Err(error) if is_lacking(&error) => Ok(()),
        result => result,
    }
}

/// Renames, unless `path` exists.
pub(super) fn name_anew(temporary: TempPath, path: &Path) -> io::Result<()> {
    match temporary.persist_noclobber(path) {
        Err(failure) if is_lacking(&failure.error) => reserve_and_rename(failure.path, path),
        result => Ok(result?),
    }
}

/// For a file system with neither links nor an exclusive rename, such as exFAT on macOS. A crash
/// can leave an empty file.
fn reserve_and_rename(temporary: TempPath, path: &Path) -> io::Result<()> {
    (File::options().write(true).create_new(true).mode(0o600)).open(path)?;
    temporary.persist(path).map_err(|failure| {
        let _ = fs::remove_file(path);
        failure.error
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_sync_that_is_not_offered_is_tried_another_way() {
        let file = tempfile::tempfile().unwrap();
        let after = |errno: Errno| or_plain_sync(Err(errno.into()), &file).is_ok();
        assert!(after(Errno::NOTSUP) && after(Errno::NOTTY));
        assert!(!after(Errno::IO) && !after(Errno::NOSPC));
    }

    #[test]
    fn reserving_a_name_replaces_nothing() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("wallet");
        let publish = |text: &str| {
            let temporary = tempfile::NamedTempFile::new_in(&dir).unwrap();
            fs::write(&temporary, text).unwrap();
            reserve_and_rename(temporary.into_temp_path(), &path).map_err(|error| error.kind())
        };
        assert_eq!(publish("first"), Ok(()));
        assert_eq!(publish("second"), Err(io::ErrorKind::AlreadyExists));
        assert_eq!(fs::read(&path).unwrap(), b"first");
        assert_eq!(fs::read_dir(&dir).unwrap().count(), 1);
    }
}
