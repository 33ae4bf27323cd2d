//! Files of 80 random bytes, which serve as a password or as a wallet's outer keys.

use std::fs::{DirBuilder, File};
use std::io::{self, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;

use zeroize::Zeroizing;

use crate::error::{cannot, shown};
use crate::private_file::{self, directory_of};
use crate::{Error, Result};

pub(crate) const KEY_SIZE: usize = 80;

/// Reads a key file, which other users must have no access to.
pub fn read(path: &Path) -> Result<Zeroizing<Vec<u8>>> {
    let key = private_file::read(path, "key file")?;
    if key.len() == KEY_SIZE {
        Ok(key)
    } else {
        Err(Error::NotAKeyFile(path.to_owned()))
    }
}

/// Writes a new key file, and private directories above it where they are missing.
///
/// The file appears whole and is on the disk on return. If one exists, it is left alone and the
/// result is `false`.
pub fn generate(path: &Path) -> Result<bool> {
    write_new(path).map_err(cannot(format!("write the key file '{}'", shown(path))))
}

fn write_new(path: &Path) -> io::Result<bool> {
    if path.symlink_metadata().is_ok() {
        return Ok(false);
    }
    let mut key = Zeroizing::new([0; KEY_SIZE]);
    getrandom::fill(key.as_mut()).map_err(io::Error::other)?;
    let directory = directory_of(path);
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(directory)?;
    let mut file = tempfile::NamedTempFile::new_in(directory)?;
    file.write_all(key.as_ref())?;
    file.as_file().sync_all()?;
    match file.persist_noclobber(path) {
        Ok(_) => File::open(directory)?.sync_all().map(|()| true),
        Err(failure) if failure.error.kind() == io::ErrorKind::AlreadyExists => Ok(false),
        Err(failure) => Err(failure.error),
    }
}
