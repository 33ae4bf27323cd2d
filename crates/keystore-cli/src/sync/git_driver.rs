//! git gives its merge driver temporary copies, whose names mean nothing to a person or the agent.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use keystore_core::FileInfo;

use crate::system::process::Launcher;

/// The wallet in the working tree that `path` is git's copy of, if it is such a copy.
pub(super) fn original_of(path: &Path) -> Option<PathBuf> {
    path.file_name()?.as_bytes().strip_prefix(b".merge_file_")?;
    let uuid = FileInfo::read(path).ok()?.uuid();
    let mut git = Launcher::default().command("git");
    git.args(["ls-files", "-z", "--", "*.akt", ":(attr:merge=akt)"]);
    let listing = git.stdin(Stdio::null()).output().ok()?.stdout;
    let mut tracked = (listing.split(|&byte| byte == 0)).map(|it| Path::new(OsStr::from_bytes(it)));
    let is_original = |path: &&Path| FileInfo::read(path).is_ok_and(|info| info.uuid() == uuid);
    tracked.find(is_original).map(Into::into)
}
