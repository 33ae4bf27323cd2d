//! KeePass databases: KDBX 3 and 4 and their XML in, KDBX 4 out.
//!
//! The envelope is opened here, from RustCrypto's ciphers, so that every limit holds on the way.
//! The `keepass` crate derives, unpacks and parses in one call, which takes none.

mod cipher;
mod document;
mod envelope;
mod header;
mod key_file;
mod one_time;
mod page;
mod write;
mod xml;

use anyhow::Result;

use super::FileKeys;
use super::batch::Batch;
pub(super) use write::write;

const DAMAGED: &str = "this KeePass database is damaged or cut short; use another copy of it";
/// KDBX 4 counts seconds from the year 1.
const UNIX_EPOCH_SECONDS: u64 = 62_135_596_800;
/// What KeePass2Android and KeePassXC call a login's further URLs, with or without a number.
const MORE_URLS: &str = "KP2A_URL";
/// Our name in the databases that we write.
const GENERATOR: &str = "akt";

pub(super) fn read_database(bytes: &[u8], keys: &FileKeys<'_>) -> Result<Batch> {
    let (payload, header) = envelope::open(bytes, keys)?;
    let batch = Batch::new("KeePass database", payload.len());
    document::read(envelope::contents(&payload, &header)?, batch)
}

pub(super) fn read_xml(text: &str) -> Result<Batch> {
    let contents = envelope::Contents {
        xml: xml::Xml::new(text, None),
        binaries: Vec::new(),
        header_hash: None,
    };
    document::read(contents, Batch::new("KeePass XML", text.len()))
}

/// Fuzzes what a fuzzer cannot reach through a MAC: the payload of KDBX 4, and key files.
#[cfg(feature = "fuzzing")]
pub(super) fn fuzz_inside(data: &[u8]) {
    let _ = key_file::key_of(data);
    if let Ok(contents) = envelope::contents_4(data) {
        let _ = document::read(contents, Batch::new("", data.len()));
    }
}
