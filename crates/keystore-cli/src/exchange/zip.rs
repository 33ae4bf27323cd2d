//! Zip archives around a JSON export: 1Password's 1PUX, and those of Proton Pass and Bitwarden.

use std::collections::HashMap;
use std::io::Read;

use anyhow::{Context, Result, bail, ensure};
use flate2::bufread::DeflateDecoder;
use rawzip::{CompressionMethod, ZipArchive, ZipFileHeaderRecord, ZipSliceArchive};

use super::batch::{Batch, Bytes, check_count};
use super::limits::max_unpacked;
use super::unpack::unpack;
use super::{FileKeys, json, text};

const DAMAGED: &str = "this zip archive is damaged or cut short";
const EXPORTS: [&str; 2] = ["export.data", "data.json"];

/// By a member that gives it away.
const REFUSED: [(&str, &str); 4] = [
    (
        "data.pgp",
        "this Proton Pass export is encrypted with PGP; export it again without encryption, or decrypt data.pgp with gpg and pipe it to 'akt import WALLET -'",
    ),
    (
        "credentials.csv",
        "this is Dashlane's archive of CSV files; import credentials.csv from it, as in 'unzip -p FILE credentials.csv | akt import WALLET -'",
    ),
    (
        "workbook.xml",
        "this is an Excel spreadsheet; save it as CSV",
    ),
    (
        "content.xml",
        "this is an OpenDocument file; save it as CSV",
    ),
];

struct Archive<'a> {
    zip: &'a ZipSliceArchive<&'a [u8]>,
    /// By [`key_of`] their paths, with whether each was read.
    members: HashMap<String, (ZipFileHeaderRecord<'a>, bool)>,
    files: usize,
    room: usize,
}

pub(super) fn read(bytes: &[u8], keys: &FileKeys<'_>) -> Result<Batch> {
    let zip = ZipArchive::from_slice(bytes).ok().context(DAMAGED)?;
    let mut archive = Archive::list(&zip, max_unpacked(bytes.len()))?;
    let export = (EXPORTS.iter()).find_map(|name| archive.take(name).transpose());
    let Some(export) = export.transpose()? else {
        match (REFUSED.iter()).find(|(name, _)| archive.members.contains_key(*name)) {
            Some((_, refusal)) => bail!(*refusal),
            None => bail!(
                "this zip archive is no export of 1Password, Proton Pass or Bitwarden; unpack it, and import the CSV or JSON file inside"
            ),
        }
    };
    let text = text::decode(export, Some(encoding_rs::UTF_8))?.text;
    let size = text.len() + bytes.len();
    let mut batch = json::read(&text, size, keys, &mut |key| archive.take(key))?;
    let taken = archive.members.values().filter(|(_, taken)| *taken).count();
    batch.left_out(
        "the files in the archive that no item names",
        archive.files.saturating_sub(taken),
    );
    Ok(batch)
}

/// What an export calls a member. 1Password stores a document as `files/ID__NAME`, and what it has
/// in that folder without the underscores is an icon.
fn key_of(path: &str) -> Option<&str> {
    match path.strip_prefix("files/") {
        Some(file) => Some(file.split_once("__")?.0),
        None if path == "export.attributes" || path.starts_with("__MACOSX/") => None,
        None => path.rsplit('/').next(),
    }
}

impl<'a> Archive<'a> {
    fn list(zip: &'a ZipSliceArchive<&'a [u8]>, room: usize) -> Result<Self> {
        let (mut members, mut files) = (HashMap::new(), 0);
        let mut entries = zip.entries();
        while let Some(entry) = entries.next_entry().ok().context(DAMAGED)? {
            let path = String::from_utf8_lossy(entry.file_path().as_ref()).into_owned();
            if let Some(key) = key_of(&path).filter(|_| !entry.is_dir()) {
                check_count(files)?;
                files += 1;
                let is_new = members.insert(key.to_owned(), (entry, false)).is_none();
                ensure!(
                    is_new || !EXPORTS.contains(&key),
                    "this zip archive holds two exports; unpack it, and import each"
                );
            }
        }
        Ok(Self {
            zip,
            members,
            files,
            room,
        })
    }

    fn take(&mut self, key: &str) -> Result<Option<Bytes>> {
        let Some((header, taken)) = self.members.get_mut(key) else {
            return Ok(None);
        };
        *taken = true;
        let method = header.compression_method();
        ensure!(
            !header.flags().is_encrypted()
                && [CompressionMethod::STORE, CompressionMethod::DEFLATE].contains(&method),
            "this zip archive is encrypted, or not compressed with Deflate; unpack it, and import the file inside"
        );
        let entry = self.zip.get_entry(header.wayfinder());
        let entry = entry.ok().context(DAMAGED)?;
        // Members may overlap, and data that unpacks to nothing takes time too.
        self.room = self.room.saturating_sub(entry.data().len());
        ensure!(self.room > 0, DAMAGED);
        let reader = || {
            let data: Box<dyn Read> = if method == CompressionMethod::STORE {
                Box::new(entry.data())
            } else {
                Box::new(DeflateDecoder::new(entry.data()))
            };
            entry.verifying_reader(data)
        };
        unpack(reader, &mut self.room).map(Some)
    }
}
