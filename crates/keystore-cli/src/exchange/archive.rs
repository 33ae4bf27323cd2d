//! Our own JSON, which holds all that an entry has.

use std::io::{self, Write};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result, bail, ensure};
use data_encoding::BASE64;
use keystore_core::{Attributes, Entry, Kind, Metadata, Wallet};
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::batch::{Batch, Item};
use super::json::explain;
use super::limits::MAX_ENTRIES;
use crate::files::with_values;
use crate::terminal::escape::escape;

const VERSION: u32 = 1;
/// Larger values are streamed, as base64.
const MAX_TEXT: u64 = 1 << 20;
const KINDS: [Kind; 4] = [Kind::String, Kind::Binary, Kind::File, Kind::Directory];

#[derive(Deserialize)]
struct Probe {
    akt_export: Option<u32>,
}

/// Counts without taking any memory.
#[derive(Deserialize)]
struct Census {
    #[serde(default)]
    omitted_wallets: Vec<IgnoredAny>,
    entries: Vec<IgnoredAny>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Archive {
    #[serde(rename = "akt_export")]
    _version: IgnoredAny,
    #[serde(default)]
    omitted_wallets: Vec<String>,
    entries: Vec<Member>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Member {
    name: String,
    /// The exact name, if it is not UTF-8.
    #[serde(skip_serializing_if = "Option::is_none")]
    name_base64: Option<String>,
    kind: Option<String>,
    created: Option<u64>,
    updated: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    attributes: Option<FileAttributes>,
    // Written apart from the rest, so that they can be streamed.
    #[serde(skip_serializing)]
    value: Option<String>,
    #[serde(skip_serializing)]
    value_base64: Option<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct FileAttributes {
    mode: u32,
    symlink: bool,
    /// Unix seconds, rounded down, and the nanoseconds after them.
    modified: (i64, u32),
}

pub(crate) fn write(
    wallet: &Wallet,
    entries: &[Entry<'_>],
    omitted: &[String],
    out: &mut (impl Write + Send),
) -> Result<()> {
    let omitted = serde_json::to_string(omitted)?;
    write!(
        out,
        r#"{{"akt_export":{VERSION},"omitted_wallets":{omitted},"entries":["#
    )?;
    let values = with_values(wallet, entries.iter().copied(), |it| it.size() <= MAX_TEXT);
    for (index, (entry, small)) in values.enumerate() {
        let mut head = serde_json::to_string(&Member::of(&entry))?;
        head.pop();
        write!(out, "{}\n{head},", if index == 0 { "" } else { "," })?;
        let small = small.transpose()?;
        if let Some(text) = small.as_ref().and_then(|value| super::as_text(value)) {
            out.write_all(br#""value":"#)?;
            serde_json::to_writer(&mut *out, text)?;
        } else if let Some(value) = small {
            let text = Zeroizing::new(BASE64.encode(&value));
            write!(out, r#""value_base64":"{}""#, *text)?;
        } else {
            out.write_all(br#""value_base64":""#)?;
            let mut encoder = Base64Writer {
                out,
                pending: Zeroizing::new(Vec::with_capacity(CHUNK)),
            };
            wallet.read_to(entry.name(), &mut encoder)?;
            encoder.write_pending()?;
            out.write_all(b"\"")?;
        }
        out.write_all(b"}")?;
    }
    Ok(out.write_all(b"\n]}\n")?)
}

/// `None` for JSON that is not ours.
pub(super) fn read(text: &str) -> Result<Option<Batch>> {
    if !text.contains("\"akt_export\"") {
        return Ok(None);
    }
    match serde_json::from_str::<Probe>(text)
        .map_err(explain)?
        .akt_export
    {
        None => return Ok(None),
        Some(VERSION) => {}
        Some(other) => bail!("this export has version {other}; a newer akt can read it"),
    }
    // A wallet may have any number of entries, but we write none in fewer than 64 bytes.
    let census: Census = serde_json::from_str(text).map_err(explain)?;
    ensure!(
        census.entries.len() + census.omitted_wallets.len() <= MAX_ENTRIES.max(text.len() / 64),
        "it has more than {MAX_ENTRIES} entries, and akt did not write it"
    );
    let archive: Archive = serde_json::from_str(text).map_err(explain)?;
    let mut batch = Batch::new("akt JSON", text.len());
    batch.has_directories = true;
    for name in archive.omitted_wallets {
        batch.notes.push(format!(
            "the child wallet '{}' was left out of this export",
            escape(name)
        ));
    }
    for (number, member) in (1..).zip(archive.entries) {
        batch.items.push(
            member
                .into_item()
                .with_context(|| format!("entry {number}"))?,
        );
    }
    Ok(Some(batch))
}

impl Member {
    fn of(entry: &Entry<'_>) -> Self {
        let is_utf8 = str::from_utf8(entry.name()).is_ok();
        Self {
            name: String::from_utf8_lossy(entry.name()).into_owned(),
            name_base64: (!is_utf8).then(|| BASE64.encode(entry.name())),
            kind: Some(entry.kind().to_string()),
            created: Some(entry.created()),
            updated: Some(entry.updated()),
            attributes: entry.attributes().map(|attributes| FileAttributes {
                mode: attributes.mode(),
                symlink: attributes.is_symlink(),
                modified: split_time(attributes.modified()),
            }),
            value: None,
            value_base64: None,
        }
    }

    fn into_item(self) -> Result<Item> {
        let kind = self.kind.as_deref().unwrap_or("string");
        let kind = KINDS.into_iter().find(|known| known.to_string() == kind);
        let kind = kind.context("'kind' must be string, binary, file or directory")?;
        let mut item = Item::new(
            bytes(
                "name",
                self.name_base64.is_none().then_some(self.name),
                self.name_base64,
            )?,
            kind,
            bytes("value", self.value, self.value_base64)?,
        );
        ensure!(
            kind != Kind::Directory || item.value.is_empty(),
            "a directory cannot have a value"
        );
        if let Some(created) = self.created.or(self.updated) {
            item.metadata = item
                .metadata
                .times(created, self.updated.unwrap_or(created));
        }
        if let Some(attributes) = self.attributes {
            item.metadata = attributes.apply(item.metadata)?;
        }
        Ok(item)
    }
}

impl FileAttributes {
    fn apply(self, metadata: Metadata) -> Result<Metadata> {
        ensure!(self.mode <= 0o7777, "'mode' has more than permission bits");
        let modified = join_time(self.modified).context("'modified' is out of range")?;
        Ok(metadata.attributes(match self.symlink {
            true => Attributes::symlink(modified),
            false => Attributes::new(self.mode, modified),
        }))
    }
}

fn bytes(member: &str, text: Option<String>, base64: Option<String>) -> Result<Vec<u8>> {
    match (text, base64.map(Zeroizing::new)) {
        (Some(text), None) => Ok(text.into_bytes()),
        (None, Some(text)) => BASE64
            .decode(text.as_bytes())
            .with_context(|| format!("'{member}_base64' is not base64")),
        _ => bail!("it needs exactly one of '{member}' and '{member}_base64'"),
    }
}

const NANOS: i128 = 1_000_000_000;

fn split_time(time: SystemTime) -> (i64, u32) {
    // Any `SystemTime` has 64 bits of seconds, so none of these casts loses anything.
    let nanos = match time.duration_since(UNIX_EPOCH) {
        Ok(after) => after.as_nanos() as i128,
        Err(before) => -(before.duration().as_nanos() as i128),
    };
    (
        nanos.div_euclid(NANOS) as i64,
        nanos.rem_euclid(NANOS) as u32,
    )
}

fn join_time((seconds, nanos): (i64, u32)) -> Option<SystemTime> {
    let whole = Duration::from_secs(seconds.unsigned_abs());
    let whole = if seconds < 0 {
        UNIX_EPOCH.checked_sub(whole)
    } else {
        UNIX_EPOCH.checked_add(whole)
    };
    whole?.checked_add(Duration::from_nanos(nanos.into()))
}

/// A multiple of three, so that only the last chunk is padded.
const CHUNK: usize = 3 << 14;

struct Base64Writer<'a, W> {
    out: &'a mut W,
    pending: Zeroizing<Vec<u8>>,
}

impl<W: Write> Base64Writer<'_, W> {
    fn write_pending(&mut self) -> io::Result<()> {
        let text = Zeroizing::new(BASE64.encode(&self.pending));
        self.pending.clear();
        self.out.write_all(text.as_bytes())
    }
}

impl<W: Write> Write for Base64Writer<'_, W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.pending.len() == CHUNK {
            self.write_pending()?;
        }
        let count = bytes.len().min(CHUNK - self.pending.len());
        self.pending.extend_from_slice(&bytes[..count]);
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
