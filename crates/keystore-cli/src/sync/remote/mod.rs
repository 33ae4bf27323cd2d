//! The places that a wallet is synced to. Each is a dumb store of whole objects.

mod directory;
mod retry;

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
use retry::Retrying;

/// The most entries that are read from one folder: 4 TiB of packs.
const MAX_LISTED: usize = 1 << 20;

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
}

impl Remote {
    pub(crate) fn parse(text: &OsStr) -> Result<Self> {
        ensure!(!text.is_empty(), "the name of the remote is empty");
        // The text is not quoted, since a URL may hold a password.
        ensure!(
            !is_url(text.as_bytes()),
            "akt knows no such kind of remote; name a directory, s3://BUCKET/PREFIX or \
             rclone:NAME:PATH"
        );
        let path = std::path::absolute(text).context("cannot find the current directory")?;
        Ok(Self {
            place: Place::Directory(path.components().collect()),
            launcher: Launcher::default(),
        })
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
        }
    }

    /// Makes no request. `create` makes the last component of a directory.
    pub(crate) fn open(&self, context: &Context, create: bool) -> Result<Box<dyn Store>> {
        let seconds = context.config.number("remote-timeout").unwrap_or_default();
        let patience = Duration::from_secs(seconds.max(1).into());
        let store: Box<dyn Store> = match &self.place {
            Place::Directory(path) => Box::new(Directory::open(path, create)?),
        };
        Ok(Box::new(Retrying::new(store, self.to_string(), patience)))
    }
}

impl fmt::Display for Remote {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&escape_path(self.address()))
    }
}

fn is_url(text: &[u8]) -> bool {
    let scheme = text.iter().take_while(|byte| byte.is_ascii_alphanumeric());
    let length = scheme.count();
    length > 0 && text[length..].starts_with(b"://")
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
