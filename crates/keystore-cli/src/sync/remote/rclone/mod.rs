//! A remote that rclone reaches: SFTP, WebDAV and the rest.

mod control;
mod tether;

use std::fmt;
use std::fs::File;
use std::io::{Read, Write};
use std::path::Path;
use std::sync::OnceLock;
use std::time::Duration;

use anyhow::{Context as _, Result, ensure};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Object, STALE, Store, ensure_listable, ensure_within, is_object_name};
use crate::system::process::Launcher;
use crate::terminal::time::now;
use control::Control;

/// Followed by the time, since some stores keep none. Some hide names that start with a dot.
const TEMPORARY: &str = "akt-tmp-";

/// `rclone:NAME:PATH`
#[derive(Clone)]
pub(super) struct Target(String);

impl Target {
    /// From what follows `rclone:`. rclone's own forms with options are refused, and not quoted:
    /// they may hold a password, which would be remembered, shown and passed as an argument.
    pub(super) fn parse(text: &str) -> Result<Self> {
        let allowed = |c: char| c.is_alphanumeric() || "_-.+@ ".contains(c);
        let is_name = |name: &str| {
            !name.is_empty() && !name.starts_with(['-', ' ']) && name.chars().all(allowed)
        };
        ensure!(
            text.split_once(':').is_some_and(|(name, _)| is_name(name)),
            "write rclone:NAME:PATH, where NAME is a remote that 'rclone config' made"
        );
        ensure!(
            !text.contains(char::is_control),
            "rclone's path cannot hold a control character"
        );
        let trimmed = text.trim_end_matches('/');
        // `NAME:` and `NAME:/` are different places.
        let is_root = trimmed.ends_with(':') && trimmed != text;
        Ok(Self(format!("{trimmed}{}", if is_root { "/" } else { "" })))
    }
}

impl fmt::Display for Target {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "rclone:{}", self.0)
    }
}

pub(super) struct Rclone {
    target: Target,
    control: Control,
    can_rename: OnceLock<bool>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Item {
    name: String,
    /// Negative where the store does not know it.
    size: i64,
}

#[derive(Deserialize)]
struct Listing {
    list: Vec<Item>,
}

impl Rclone {
    /// `program` may have arguments.
    pub(super) fn open(
        target: &Target,
        program: Vec<String>,
        launcher: &Launcher,
        patience: Duration,
    ) -> Result<Self> {
        Ok(Self {
            target: target.clone(),
            control: Control::new(program, launcher.clone(), patience)?,
            can_rename: OnceLock::new(),
        })
    }

    fn about(&self, name: &str) -> Value {
        let options = json!({"filesOnly": true, "noModTime": true, "noMimeType": true});
        json!({"fs": self.target.0, "remote": name, "opt": options})
    }

    fn size(&self, name: &str) -> Result<Option<u64>> {
        #[derive(Deserialize)]
        struct Status {
            item: Option<Item>,
        }
        let status: Option<Status> = self.control.find("stat", &self.about(name), 0)?;
        let Some(item) = status.and_then(|status| status.item) else {
            return Ok(None);
        };
        let size = u64::try_from(item.size).context("its size is unknown")?;
        Ok(Some(size))
    }

    fn download(&self, name: &str, size: usize) -> Result<Option<Vec<u8>>> {
        let local = self.control.scratch_file()?.into_temp_path();
        let request = transfer((&self.target.0, name), split(&local)?, false);
        let copied: Option<Value> = self.control.find("copyfile", &request, size)?;
        if copied.is_none() {
            return Ok(None);
        }
        let mut bytes = Vec::with_capacity(size);
        (File::open(&local)?.take(size as u64 + 1)).read_to_end(&mut bytes)?;
        ensure!(bytes.len() == size, "it changed while it was read");
        Ok(Some(bytes))
    }

    /// The stores that cannot rename keep objects, which appear whole. The others keep files.
    fn can_rename(&self) -> Result<bool> {
        if let Some(&known) = self.can_rename.get() {
            return Ok(known);
        }
        let about: Value = (self.control).call("fsinfo", &json!({"fs": self.target.0}), 0)?;
        Ok(*(self.can_rename).get_or_init(|| about["Features"]["Move"] == true))
    }
}

impl Store for Rclone {
    fn put(&self, name: &str, bytes: &[u8]) -> Result<()> {
        // rclone replaces a file by removing it first, so a sound one must be left alone.
        let size = bytes.len();
        if self.size(name)? == Some(size as u64)
            && (size == 0 || self.download(name, size)?.is_some_and(|old| old == bytes))
        {
            return Ok(());
        }
        let mut local = self.control.scratch_file()?;
        local.write_all(bytes)?;
        let (source, store) = (split(local.path())?, self.target.0.as_str());
        let run = |operation, request| self.control.call::<Value>(operation, &request, size);
        // An empty object is whole at once.
        if size == 0 || !self.can_rename()? {
            return run("copyfile", transfer(source, (store, name), true)).map(drop);
        }
        let folder = name.rsplit_once('/').map_or("", |(folder, _)| folder);
        let temporary = format!("{folder}/{TEMPORARY}{}-{:x}", now(), getrandom::u64()?);
        let temporary = (store, temporary.as_str());
        run("copyfile", transfer(source, temporary, false))?;
        run("movefile", transfer(temporary, (store, name), true)).map(drop)
    }

    fn get(&self, name: &str, limit: usize) -> Result<Option<Vec<u8>>> {
        let Some(size) = self.size(name)? else {
            return Ok(None);
        };
        ensure_within(size, limit)?;
        self.download(name, size as usize)
    }

    fn list(&self, folder: &str) -> Result<Vec<Object>> {
        let listing: Option<Listing> = self.control.find("list", &self.about(folder), 1 << 20)?;
        let items = listing.map_or(Vec::new(), |listing| listing.list);
        ensure_listable(items.len())?;
        let mut objects = Vec::new();
        for Item { name, size } in items {
            if is_object_name(&name) {
                let size = u64::try_from(size).context("the size of an object is unknown")?;
                objects.push(Object { name, size });
            } else if is_abandoned(&name) {
                // Whatever stays does no harm.
                let _ = self.remove(&format!("{folder}/{name}"));
            }
        }
        Ok(objects)
    }

    fn remove(&self, name: &str) -> Result<()> {
        match self
            .control
            .find::<Value>("deletefile", &self.about(name), 0)
        {
            // Another machine may remove it between rclone's look and its request.
            Err(_) if matches!(self.size(name), Ok(None)) => Ok(()),
            removed => removed.map(drop),
        }
    }
}

/// Each end is a place and a name in it. Looking at the destination first costs a round trip, but
/// without it some stores would keep two files of one name.
fn transfer(from: (&str, &str), to: (&str, &str), may_exist: bool) -> Value {
    let options = json!({"IgnoreTimes": true, "NoCheckDest": !may_exist});
    json!({"srcFs": from.0, "srcRemote": from.1, "dstFs": to.0, "dstRemote": to.1, "_config": options})
}

fn split(path: &Path) -> Result<(&str, &str)> {
    let parts = path.to_str().and_then(|path| path.rsplit_once('/'));
    parts.context("TMPDIR is not UTF-8 text")
}

/// Whether a killed writer left this.
fn is_abandoned(name: &str) -> bool {
    let parts = (name.strip_prefix(TEMPORARY)).filter(|rest| is_object_name(rest));
    let written = parts.and_then(|rest| rest.split_once('-')?.0.parse().ok());
    written.is_some_and(|written| now().saturating_sub(written) > STALE.as_secs())
}

#[cfg(feature = "fuzzing")]
pub(super) fn fuzz(data: &[u8]) {
    let _ = control::outcome_of(data);
    let _ = is_abandoned(&String::from_utf8_lossy(data));
}
