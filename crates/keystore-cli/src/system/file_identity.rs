//! Tells files apart through links and other spellings of their paths.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

/// Whether both paths lead to one file that exists.
pub(crate) fn is_same_file(one: &Path, other: &Path) -> bool {
    let identity = |path: &Path| path.metadata().ok().map(|file| (file.dev(), file.ino()));
    identity(one).is_some_and(|it| Some(it) == identity(other))
}
