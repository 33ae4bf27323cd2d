//! KeePass's key files: XML, 32 bytes, 64 hexadecimal digits, or any file at all.

use anyhow::{Context, Result, ensure};
use data_encoding::{BASE64, HEXUPPER_PERMISSIVE};

use super::cipher::sha256;
use super::xml::Xml;
use crate::exchange::batch::Bytes;
use crate::exchange::keys::Key;
use crate::secrets::login::Secret;

const DAMAGED: &str = "the key file is damaged; use another copy of it";

pub(super) fn key_of(file: &[u8]) -> Result<Key> {
    ensure!(!file.is_empty(), "the key file is empty");
    let exact = |bytes: &[u8]| bytes.try_into().ok().map(Key::new);
    let text = str::from_utf8(file).unwrap_or_default();
    let Ok(Some(stated)) = read_xml(text) else {
        let hex = (file.len() == 64).then(|| HEXUPPER_PERMISSIVE.decode(file).ok());
        let decoded = hex.flatten().map(Bytes::new);
        let key = exact(decoded.as_deref().map_or(file, |key| key));
        return Ok(key.unwrap_or_else(|| sha256(&[file])));
    };
    let digits = Secret::new(stated.data.replace(char::is_whitespace, ""));
    let encoding = match stated.version.trim().starts_with('2') {
        true => HEXUPPER_PERMISSIVE,
        false => BASE64,
    };
    let key = Bytes::new(encoding.decode(digits.as_bytes()).ok().context(DAMAGED)?);
    if let Some(hash) = stated.hash {
        let actual = HEXUPPER_PERMISSIVE.encode(&sha256(&[&key])[..4]);
        ensure!(hash.trim().eq_ignore_ascii_case(&actual), DAMAGED);
    }
    exact(&key).context(DAMAGED)
}

#[derive(Default)]
struct Stated {
    version: Secret,
    data: Secret,
    hash: Option<String>,
}

fn read_xml(text: &str) -> Result<Option<Stated>> {
    let mut xml = Xml::new(text, None);
    if xml.child()?.is_none_or(|root| root.name() != "KeyFile") {
        return Ok(None);
    }
    let mut stated = Stated::default();
    while let Some(section) = xml.child()? {
        while let Some(element) = xml.child()? {
            match (section.name(), element.name()) {
                ("Meta", "Version") => stated.version = xml.text(&element)?,
                ("Key", "Data") => {
                    stated.hash = element.attribute("Hash");
                    stated.data = xml.text(&element)?;
                }
                _ => xml.skip(&element)?,
            }
        }
    }
    Ok(Some(stated).filter(|stated| !stated.data.is_empty()))
}
