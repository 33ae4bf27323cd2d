//! The places that a wallet is synced to. Each is a dumb store of whole objects.

mod directory;
mod rclone;
mod retry;
#[cfg(feature = "s3")]
mod s3;
#[cfg(test)]
mod tests;

use std::ffi::{OsStr, OsString};
use std::fmt;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context as _, Result, ensure};

use crate::config::context::Context;
use crate::system::process::Launcher;
use crate::terminal::escape::escape_path;
use directory::Directory;
use rclone::Rclone;
use retry::Retrying;

/// The most entries that are read from one folder: 4 TiB of packs.
const MAX_LISTED: usize = 1 << 20;
/// When a temporary file counts as abandoned: longer than any write, and than clocks differ.
const STALE: Duration = Duration::from_secs(2 * 24 * 3600);

/// Objects are named `FOLDER/NAME`, where `NAME` is made of `0-9`, `a-f` and `-`.
pub(crate) trait Store: Send + Sync {
    /// Appears whole or not at all, and is durable on return. A name is only ever written with one
    /// content, so a retry may overwrite.
    fn put(&self, name: &str, bytes: &[u8]) -> Result<()>;

    /// `None` if there is no such object. One larger than `limit` is an error, found without
    /// reading it all.
    fn get(&self, name: &str, limit: usize) -> Result<Option<Vec<u8>>>;

    /// The objects directly in a folder, all pages, in any order. Empty if the folder is not there.
    /// What other programs left there under other kinds of name is not listed.
    fn list(&self, folder: &str) -> Result<Vec<Object>>;

    /// Removing what is not there succeeds.
    fn remove(&self, name: &str) -> Result<()>;
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Object {
    /// Without the folder.
    pub name: String,
    pub size: u64,
}

/// Where a store is. `Display` is escaped for a terminal.
#[derive(Clone)]
pub(crate) struct Remote {
    place: Place,
    launcher: Launcher,
}

#[derive(Clone)]
enum Place {
    Directory(PathBuf),
    Rclone(rclone::Target),
    #[cfg(feature = "s3")]
    S3(s3::Bucket),
}

impl Place {
    fn parse(text: &OsStr) -> Result<Self> {
        ensure!(!text.is_empty(), "the name of the remote is empty");
        let after = |prefix: &str| {
            let rest = text.as_bytes().strip_prefix(prefix.as_bytes())?;
            Some(str::from_utf8(rest).context("the name of the remote is not UTF-8 text"))
        };
        if let Some(rest) = after("rclone:") {
            return rclone::Target::parse(rest?).map(Self::Rclone);
        }
        #[cfg(feature = "s3")]
        if let Some(rest) = after("s3://") {
            return s3::Bucket::parse(rest?).map(Self::S3);
        }
        ensure!(
            after("s3://").is_none(),
            "this akt was built without the feature 's3'; rclone:NAME:PATH reaches S3 too"
        );
        // The text is not quoted, since a URL may hold a password.
        ensure!(
            !has_scheme(text.as_bytes()),
            "akt knows no such kind of remote; name s3://BUCKET/PREFIX, rclone:NAME:PATH or a \
             directory, with ./ before one that has a colon"
        );
        let path = std::path::absolute(text).context("cannot find the current directory")?;
        Ok(Self::Directory(path.components().collect()))
    }
}

impl Remote {
    pub(crate) fn parse(text: &OsStr) -> Result<Self> {
        Ok(Self {
            place: Place::parse(text)?,
            launcher: Launcher::default(),
        })
    }

    /// Where an operand may be a file or a remote.
    pub(crate) fn is_meant_by(text: &OsStr) -> bool {
        match std::fs::metadata(text) {
            Ok(found) => found.is_dir(),
            Err(_) => has_scheme(text.as_bytes()),
        }
    }

    /// Keeps the variable of `--passenv` from the programs that the store starts. A command gives
    /// it `args.launcher()`.
    pub(crate) fn launched_by(self, launcher: Launcher) -> Self {
        Self { launcher, ..self }
    }

    /// A form to remember, which `parse` reads back from any directory.
    pub(crate) fn address(&self) -> OsString {
        match &self.place {
            Place::Directory(path) => path.into(),
            Place::Rclone(target) => target.to_string().into(),
            #[cfg(feature = "s3")]
            Place::S3(bucket) => bucket.to_string().into(),
        }
    }

    /// The server that the environment names, where the address does not.
    pub(crate) fn server(&self) -> Result<String> {
        match &self.place {
            #[cfg(feature = "s3")]
            Place::S3(bucket) => s3::server(bucket, &|name| std::env::var_os(name)),
            _ => Ok(String::new()),
        }
    }

    /// Makes no request. `create` makes the last component of a directory.
    pub(crate) fn open(&self, context: &Context, create: bool) -> Result<Box<dyn Store>> {
        let seconds = context.config.number("remote-timeout").unwrap_or_default();
        let patience = Duration::from_secs(seconds.max(1).into());
        let store: Box<dyn Store> = match &self.place {
            Place::Directory(path) => Box::new(Directory::open(path, create)?),
            Place::Rclone(target) => {
                let program = context.config.text("rclone-program").unwrap_or("rclone");
                let program = shell_words::split(program)?;
                Box::new(Rclone::open(target, program, &self.launcher, patience)?)
            }
            #[cfg(feature = "s3")]
            Place::S3(bucket) => {
                let variables = |name: &str| std::env::var_os(name);
                Box::new(s3::S3::open(bucket, &variables, patience)?)
            }
        };
        Ok(Box::new(Retrying::new(store, self.to_string(), patience)))
    }
}

impl fmt::Display for Remote {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&escape_path(self.address()))
    }
}

/// Or a host, as scp and rclone spell it. Taken for a directory, that would pass for a backup elsewhere.
fn has_scheme(text: &[u8]) -> bool {
    (text.iter().take_while(|byte| **byte != b'/')).any(|byte| *byte == b':')
}

fn is_object_name(name: &str) -> bool {
    let allowed = |byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f' | b'-');
    (1..=255).contains(&name.len()) && name.bytes().all(allowed)
}

fn ensure_within(size: u64, limit: usize) -> Result<()> {
    ensure!(size <= limit as u64, "it is larger than {limit} bytes");
    Ok(())
}

fn ensure_listable(entries: usize) -> Result<()> {
    ensure!(entries <= MAX_LISTED, "it has over {MAX_LISTED} entries");
    Ok(())
}

/// An address that is accepted must read back as itself.
#[cfg(feature = "fuzzing")]
pub fn fuzz(data: &[u8]) {
    if let Ok(remote) = Remote::parse(OsStr::from_bytes(data)) {
        let again = Remote::parse(&remote.address()).map(|again| again.address());
        assert_eq!(again.ok(), Some(remote.address()));
    }
    rclone::fuzz(data);
    #[cfg(feature = "s3")]
    s3::fuzz(data);
}
