//! A wallet as a KeePass database.

use std::collections::BTreeMap;
use std::io::Write;

use anyhow::{Result, ensure};
use data_encoding::BASE64;
use keystore_core::{Entry, Wallet};
use zeroize::Zeroizing;

use super::cipher::Stream;
use super::header::random;
use super::page::{Page, is_xml, is_xml_character, pages};
use super::{GENERATOR, MORE_URLS, UNIX_EPOCH_SECONDS, envelope};
use crate::exchange::batch::Bytes;
use crate::exchange::{FileKeys, outgoing};

/// KeePass holds a whole database in memory, and so do we.
const MAX_SIZE: u64 = 1 << 30;
/// Deeper folders become part of the title.
const MAX_GROUPS: usize = 100;

pub(in crate::exchange) fn write(
    wallet: &Wallet,
    entries: &[Entry<'_>],
    keys: &FileKeys<'_>,
    out: &mut impl Write,
) -> Result<()> {
    let size = entries.iter().map(Entry::size).fold(0, u64::saturating_add);
    ensure!(
        size <= MAX_SIZE,
        "the entries are larger than 1 GiB, which is too much for a KeePass database; choose some with --prefix, or export JSON"
    );
    let password = (keys.password)("KeePass database")?;
    ensure!(
        password.is_some() || keys.key_file.is_some(),
        "a KeePass database needs a password, or a key file"
    );
    ensure!(
        password
            .iter()
            .all(|it| str::from_utf8(it.expose()).is_ok()),
        "the password of a KeePass database must be text; other bytes can go into --file-key"
    );
    let outgoing = outgoing::gather(wallet, entries, true)?;
    let pages = pages(&outgoing);
    let mut groups: BTreeMap<Vec<&str>, Vec<&Page<'_>>> = BTreeMap::new();
    for page in &pages {
        let path = page.folder.splitn(MAX_GROUPS, '/');
        let path = path.filter(|name| !name.is_empty()).collect();
        groups.entry(path).or_default().push(page);
    }

    let stream_key = Zeroizing::new(random::<64>()?);
    let texts = pages.iter().flat_map(|page| &page.strings);
    let room = texts.map(|(key, value)| 2 * (key.len() + value.len()) + 80);
    let mut document = Document {
        // Enough for most wallets, since growing leaves a copy.
        text: Bytes::new(Vec::with_capacity(
            room.sum::<usize>() + 500 * (pages.len() + 2),
        )),
        stream: Stream::new(Stream::CHACHA20.into(), &*stream_key)?,
        binaries: Vec::new(),
    };
    document.all(&groups)?;
    let payload = envelope::payload(&*stream_key, &document.binaries, &document.text)?;
    drop(document);
    envelope::seal(payload, password.as_ref().map(|it| it.expose()), keys, out)
}

struct Document<'a> {
    text: Bytes,
    stream: Stream,
    binaries: Vec<&'a [u8]>,
}

impl<'a> Document<'a> {
    fn raw(&mut self, text: &str) {
        self.text.extend_from_slice(text.as_bytes());
    }

    fn element(&mut self, name: &str, text: &str) {
        ["<", name, ">"].iter().for_each(|piece| self.raw(piece));
        for character in text.chars() {
            match character {
                '<' => self.raw("&lt;"),
                '>' => self.raw("&gt;"),
                '&' => self.raw("&amp;"),
                // A reader would make it a line feed.
                '\r' => self.raw("&#13;"),
                _ if is_xml_character(character) => self.raw(character.encode_utf8(&mut [0; 4])),
                _ => self.raw("\u{fffd}"),
            }
        }
        ["</", name, ">"].iter().for_each(|piece| self.raw(piece));
    }

    fn open(&mut self, element: &str) -> Result<()> {
        self.raw(element);
        self.element("UUID", &BASE64.encode(&random::<16>()?));
        Ok(())
    }

    /// In sorted order, each group comes before those inside it.
    fn all(&mut self, groups: &BTreeMap<Vec<&str>, Vec<&Page<'a>>>) -> Result<()> {
        self.raw(
            "<?xml version=\"1.0\" encoding=\"utf-8\" standalone=\"yes\"?>\n<KeePassFile><Meta>",
        );
        self.element("Generator", GENERATOR);
        self.element("DatabaseName", GENERATOR);
        self.element("RecycleBinEnabled", "True");
        self.element("RecycleBinUUID", &BASE64.encode(&[0; 16]));
        self.open("</Meta><Root><Group>")?;
        self.element("Name", "Root");
        let mut inside: &[&str] = &[];
        for (path, pages) in groups {
            let shared = inside.iter().zip(path).take_while(|(a, b)| a == b).count();
            self.raw(&"</Group>".repeat(inside.len() - shared));
            for name in &path[shared..] {
                self.open("<Group>")?;
                self.element("Name", name);
            }
            inside = path;
            pages.iter().try_for_each(|page| self.entry(page))?;
        }
        self.raw(&"</Group>".repeat(inside.len() + 1));
        self.raw("<DeletedObjects/></Root></KeePassFile>");
        Ok(())
    }

    fn entry(&mut self, page: &Page<'a>) -> Result<()> {
        let names = page.files.iter().map(|(name, _)| *name);
        if !names.chain([page.folder]).all(is_xml) {
            page.warn("has a control character in a name, which becomes U+FFFD");
        }
        self.open("<Entry>")?;
        for (name, value) in &page.properties {
            self.element(name, value);
        }
        self.raw("<Times>");
        let (created, updated) = page.times;
        for (name, time) in [
            ("CreationTime", created),
            ("LastModificationTime", updated),
            ("LastAccessTime", updated),
            ("ExpiryTime", page.expires.unwrap_or(updated)),
        ] {
            let seconds = time.min(253_402_300_799) + UNIX_EPOCH_SECONDS;
            self.element(name, &BASE64.encode(&seconds.to_le_bytes()));
        }
        self.element("Expires", page.expires.map_or("False", |_| "True"));
        self.raw("</Times>");
        for (key, value) in &page.strings {
            self.raw("<String>");
            self.element("Key", key);
            // Any other field may be a secret. Protection also carries what XML cannot.
            let is_shown = ["Title", "UserName", "URL", "Notes"].contains(&key.as_str());
            if (is_shown || key.starts_with(MORE_URLS)) && is_xml(value) {
                self.element("Value", value);
            } else {
                let mut bytes = Bytes::new(value.as_bytes().to_vec());
                self.stream.apply(&mut bytes)?;
                let hidden = BASE64.encode(&bytes);
                self.raw(&format!("<Value Protected=\"True\">{hidden}</Value>"));
            }
            self.raw("</String>");
        }
        for (name, content) in &page.files {
            self.raw("<Binary>");
            self.element("Key", name);
            self.raw(&format!(
                "<Value Ref=\"{}\"/></Binary>",
                self.binaries.len()
            ));
            self.binaries.push(content);
        }
        self.raw("</Entry>");
        Ok(())
    }
}
