//! Finds mounted wallets in the kernel's table of mounts.
//!
//! A mount's source is `akt:NAME:DEVICE:INODE`. The name is for people. The numbers identify the
//! wallet file through links and renames, and no file of ours can go stale.

use std::ffi::OsString;
use std::fs;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use rustix::io::Errno;

#[cfg(target_os = "linux")]
pub(crate) fn is_in_memory(place: &Path) -> bool {
    const TMPFS_MAGIC: rustix::fs::FsWord = 0x0102_1994;
    rustix::fs::statfs(place).is_ok_and(|filesystem| filesystem.f_type == TMPFS_MAGIC)
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn is_in_memory(_: &Path) -> bool {
    false
}

use crate::terminal::escape::escape_path;

const PREFIX: &str = "akt:";

/// A dead mount fails at once, so one that takes longer than this is only busy.
const PROBE_TIME: Duration = Duration::from_millis(100);

/// Where a live `akt mount` serves this wallet file.
pub(crate) fn mounted_at(wallet: &Path) -> Option<PathBuf> {
    let identity = identity(&fs::metadata(wallet).ok()?);
    let table = fs::read("/proc/self/mountinfo").ok()?;
    wallet_mounts(&table)
        .filter(|(source, _)| source.ends_with(identity.as_bytes()))
        .map(|(_, directory)| directory)
        .find(|directory| !is_dead(directory))
}

pub(crate) fn refuse_mounted(wallet: &Path) -> anyhow::Result<()> {
    let Some(directory) = mounted_at(wallet) else {
        return Ok(());
    };
    let (wallet, directory) = (escape_path(wallet), escape_path(directory));
    anyhow::bail!("'{wallet}' is mounted at '{directory}'; work there, or unmount it first")
}

/// For a command that syncs its output while it reads the wallet: the mount's save would wait for
/// the command, and the command for the save.
pub(crate) fn check_outside_its_mount(wallet: &Path, output: &Path) -> anyhow::Result<()> {
    let Some(directory) = mounted_at(wallet) else {
        return Ok(());
    };
    let output = std::path::absolute(output)?;
    let existing = output.ancestors().find_map(|it| it.canonicalize().ok());
    anyhow::ensure!(
        !existing.is_some_and(|it| it.starts_with(&directory)),
        "'{}' is mounted at '{}', so the output cannot go there; write it elsewhere",
        escape_path(wallet),
        escape_path(&directory)
    );
    Ok(())
}

/// Whether some wallet is mounted on this canonical path.
#[cfg(all(feature = "mount", target_os = "linux"))]
pub(crate) fn is_mount_point(path: &Path) -> bool {
    let table = fs::read("/proc/self/mountinfo").unwrap_or_default();
    wallet_mounts(&table).any(|(_, directory)| directory == path)
}

/// The device number of what this canonical path now shows, if it is a mount point. No other mount
/// gets that number while a file is open in this one.
#[cfg(all(feature = "mount", target_os = "linux"))]
pub(crate) fn uppermost_at(path: &Path) -> Option<Vec<u8>> {
    let table = fs::read("/proc/self/mountinfo").ok()?;
    table.rsplit(|byte| *byte == b'\n').find_map(|line| {
        let mut fields = line.split(|byte| *byte == b' ');
        let (device, directory) = (fields.nth(2)?, fields.nth(1)?);
        (unescape(directory) == path).then(|| device.to_vec())
    })
}

/// The source to mount this wallet file under.
#[cfg(all(feature = "mount", target_os = "linux"))]
pub(crate) fn source_of(wallet: &Path) -> std::io::Result<String> {
    let name = wallet.file_name().unwrap_or_default().to_string_lossy();
    let name = name.replace(|c: char| !c.is_alphanumeric() && !".-".contains(c), "_");
    Ok(format!("{PREFIX}{name}{}", identity(&wallet.metadata()?)))
}

fn identity(file: &fs::Metadata) -> String {
    format!(":{}:{}", file.dev(), file.ino())
}

/// A killed daemon leaves its mount in the table.
fn is_dead(directory: &Path) -> bool {
    let (directory, (sender, answer)) = (directory.to_owned(), mpsc::channel());
    let probe = move || sender.send(rustix::fs::statvfs(&directory).err()).is_ok();
    thread::Builder::new().spawn(probe).is_ok()
        && answer.recv_timeout(PROBE_TIME) == Ok(Some(Errno::NOTCONN))
}

/// The source and the directory of each mounted wallet.
fn wallet_mounts(table: &[u8]) -> impl Iterator<Item = (&[u8], PathBuf)> {
    table.split(|byte| *byte == b'\n').filter_map(|line| {
        let mut fields = line.split(|byte| *byte == b' ');
        let directory = fields.nth(4)?;
        let mut fields = fields.skip_while(|field| *field != b"-").skip(1);
        let (kind, source) = (fields.next()?, fields.next()?);
        (kind.starts_with(b"fuse") && source.starts_with(PREFIX.as_bytes()))
            .then(|| (source, unescape(directory)))
    })
}

/// The kernel writes white space and backslashes as `\ooo`.
fn unescape(mut field: &[u8]) -> PathBuf {
    let mut path = Vec::new();
    while let Some((first, rest)) = field.split_first() {
        let octal = rest.split_at_checked(3).and_then(|(digits, rest)| {
            Some((
                u8::from_str_radix(str::from_utf8(digits).ok()?, 8).ok()?,
                rest,
            ))
        });
        let (byte, rest) = octal.filter(|_| *first == b'\\').unwrap_or((*first, rest));
        path.push(byte);
        field = rest;
    }
    OsString::from_vec(path).into()
}

/// Parses a table of mounts.
#[cfg(feature = "fuzzing")]
pub fn fuzz(data: &[u8]) {
    for (source, directory) in wallet_mounts(data) {
        assert!(source.len() + directory.as_os_str().len() < data.len());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_wallets_are_found_and_their_directories_are_decoded() {
        let table = b"22 1 8:1 / / rw shared:1 - ext4 akt:x:1:2 rw\n\
            30 22 0:40 / /a\\040b\\134040/123\\9 rw shared:7 master:2 - fuse akt:w:1:2 rw\n\
            31 22 0:41 / /other rw - fuse.sshfs host: rw\n\
            32 22 0:42 / /cut rw -\n";
        let found: Vec<_> = wallet_mounts(table).collect();
        assert_eq!(found, [(&b"akt:w:1:2"[..], r"/a b\040/123\9".into())]);
    }
}
