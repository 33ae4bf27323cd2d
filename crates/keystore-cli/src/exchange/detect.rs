//! Tells a file's format from its content, and hands it to that format's reader.

use anyhow::{Result, bail, ensure};
use encoding_rs::Encoding;

use super::batch::{Batch, Bytes};
use super::csv::{self, Columns, Table};
use super::limits::{MAX_FILE, MAX_TEXT};
use super::{FileKeys, KDBX_SIGNATURE, archive, dotenv, json, text, unreadable, uri_list};

const ZIP_SIGNATURES: [&[u8]; 2] = [b"PK\x03\x04", b"PK\x05\x06"];

pub(crate) struct Options<'a> {
    pub(crate) encoding: Option<&'static Encoding>,
    pub(crate) columns: Option<&'a Columns>,
    pub(crate) keys: FileKeys<'a>,
}

/// The most bytes that a file may have if it starts like this.
pub(super) fn size_limit(start: &[u8]) -> u64 {
    let first = start.iter().find(|byte| byte.is_ascii_graphic());
    let is_binary =
        (ZIP_SIGNATURES.iter().chain([&KDBX_SIGNATURE])).any(|it| start.starts_with(it));
    match is_binary || matches!(first, Some(b'{' | b'[' | b'<')) {
        true => MAX_FILE,
        false => MAX_TEXT,
    }
}

pub(super) fn read(bytes: Bytes, options: &Options<'_>) -> Result<Batch> {
    let mut batch = if bytes.starts_with(KDBX_SIGNATURE) {
        #[cfg(not(feature = "kdbx"))]
        bail!(unreadable::needs_feature("a KeePass database", "kdbx"));
        #[cfg(feature = "kdbx")]
        super::keepass::read_database(&bytes, &options.keys)?
    } else if ZIP_SIGNATURES.iter().any(|it| bytes.starts_with(it)) {
        #[cfg(not(feature = "zip"))]
        bail!(unreadable::needs_feature(
            "a zip archive, such as a 1PUX",
            "zip"
        ));
        #[cfg(feature = "zip")]
        super::zip::read(&bytes, &options.keys)?
    } else if let Some(refusal) = unreadable::by_signature(&bytes) {
        return Err(refusal);
    } else {
        let text::Decoded { text, guessed_at } = text::decode(bytes, options.encoding)?;
        let mut batch = read_text(&text, options)?;
        batch.notes.extend(guessed_at.map(|line| {
            format!("line {line} is not UTF-8, so the file was read as Windows-1252; if it is not, name its encoding with --encoding")
        }));
        batch
    };
    ensure!(
        options.columns.is_none() || !batch.columns.is_empty(),
        "this is {}, and --columns is only for CSV; leave it out",
        batch.format
    );
    if batch.items.is_empty() {
        batch.notes.push("the file holds nothing to import".into());
    } else if batch.has_password == Some(false) {
        let advice = match batch.columns.is_empty() {
            true => "check that the export has them",
            false => "--dry-run shows which column became which field, and --columns changes that",
        };
        let note = format!("no login in this file has a password; {advice}");
        batch.notes.push(note);
    }
    Ok(batch)
}

fn read_text(text: &str, options: &Options<'_>) -> Result<Batch> {
    let start = text.trim_start();
    ensure!(!start.is_empty(), "the file is empty");
    // A title above a table may start with a bracket too.
    let in_list = start.strip_prefix('[').map(str::trim_start);
    let is_list = in_list.is_some_and(|rest| rest.starts_with(['{', '[', ']', '"']));
    let is_object = start.starts_with('{');
    if is_object && let Some(batch) = archive::read(text)? {
        return Ok(batch);
    }
    // So may a cell, and then the user says that it is one.
    if (is_object || is_list) && (options.columns.is_none() || json::Json::parse(text).is_ok()) {
        return json::read(text, text.len(), &options.keys, &mut |_| Ok(None));
    }
    if start.starts_with('<') && start.contains("<KeePassFile") {
        #[cfg(not(feature = "kdbx"))]
        bail!(unreadable::needs_feature("KeePass's XML", "kdbx"));
        #[cfg(feature = "kdbx")]
        return super::keepass::read_xml(text);
    }
    if let Some(refusal) = start
        .starts_with('<')
        .then(|| unreadable::xml(start))
        .flatten()
    {
        return Err(refusal);
    }
    if let Some(columns) = options.columns {
        Table::as_told(text, columns)?.read(text.len())
    } else if dotenv::is_dotenv(text) {
        dotenv::read(text)
    } else if uri_list::is_list(text) {
        uri_list::read(text)
    } else if let Some(table) = Table::find(text) {
        table.read(text.len())
    } else if let Some(advice) = unreadable::one_pif(text).or_else(|| csv::advice(text)) {
        Err(advice)
    } else {
        bail!(
            "line {}: the format is not known; 'akt import --help' lists those that are",
            text::line_at(text.as_bytes(), text.len() - start.len())
        )
    }
}
