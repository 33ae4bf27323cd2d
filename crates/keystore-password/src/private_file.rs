//! Reading a secret from a file that only its owner can reach.

use std::fs::{self, File};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use crate::error::{cannot, shown};
use crate::password::{Secret, read_content};
use crate::{Error, Result};

/// The mode is taken from the open file, so that it belongs to the bytes that are read.
pub(crate) fn read(path: &Path, role: &str) -> Result<Secret> {
    let failed = || cannot(format!("read the {role} '{}'", shown(path)));
    let file = File::open(path).map_err(failed())?;
    let metadata = file.metadata().map_err(failed())?;
    if !metadata.is_dir() && metadata.permissions().mode() & 0o077 != 0 {
        return Err(Error::ExposedFile(path.to_owned()));
    }
    read_content(file).map_err(failed())
}

/// Requires that others can neither list nor change the directory that holds the file, or the
/// link to it. A pipe, as in `<(command)`, has no directory.
pub(crate) fn check_directory(path: &Path) -> Result<()> {
    let real = match fs::canonicalize(path) {
        Ok(real) if real.is_file() => real,
        _ => return Ok(()),
    };
    let is_private = |file: &Path| {
        fs::metadata(directory_of(file)).is_ok_and(|found| found.permissions().mode() & 0o066 == 0)
    };
    if is_private(path) || is_private(&real) {
        Ok(())
    } else {
        Err(Error::ExposedDirectory(directory_of(&real).to_owned()))
    }
}

pub(crate) fn directory_of(file: &Path) -> &Path {
    file.parent()
        .filter(|parent| !parent.as_os_str().is_empty())
        .unwrap_or(Path::new("."))
}
