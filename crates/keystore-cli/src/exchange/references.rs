//! KeePass's `{REF:P@I:…}` and `{USERNAME}`, which stand for the value of another field.
//!
//! One is replaced only where KeePass and KeePassXC agree on its meaning. Any other stays, with a
//! warning.

use std::collections::HashMap;

use anyhow::{Result, ensure};

use super::batch::Batch;
use super::record::Record;
use crate::secrets::login::Secret;

/// A chain that is longer is taken for a loop.
const MAX_CHAIN: usize = 12;
/// A reference by title, user name or URL reads every record.
const MAX_SEARCHES: usize = 100;
/// Bytes that references may read, besides 1 KiB for each record.
const MAX_WORK: usize = 64 << 20;
/// A longer placeholder is not looked for.
const MAX_LENGTH: usize = 256;

/// Placeholders that KeePass computes each time, by how they start.
const COMPUTED: &str = "TOTP} TIMEOTP} HMACOTP} URL: DT_ CMD: T-REPLACE-RX: T-CONV: PICKCHARS \
    PICKFIELD} NEWPASSWORD PASSWORD_ENC} UUID} GROUP} GROUP_ DB_ CLIPBOARD";

#[derive(Clone, Copy)]
enum Placeholder<'a> {
    /// The field that is wanted, the one that is searched, and the text to find.
    Reference(u8, u8, &'a str),
    Own(u8),
    Custom(&'a str),
    Computed,
}

/// The first placeholder in `text`, with what precedes and follows it.
fn find(text: &str) -> Option<(&str, Placeholder<'_>, &str)> {
    text.match_indices('{').find_map(|(at, _)| {
        let rest = &text[at + 1..];
        let end = (rest.bytes().take(MAX_LENGTH)).position(|byte| matches!(byte, b'{' | b'}'))?;
        let (body, after) = (&rest[..end], rest[end..].strip_prefix('}')?);
        let upper = rest[..=end].to_ascii_uppercase();
        let placeholder = match upper.as_bytes() {
            [b'R', b'E', b'F', b':', wanted, b'@', key, b':', ..] => {
                Placeholder::Reference(*wanted, *key, body.get(8..)?)
            }
            [b'R', b'E', b'F', b':', ..] => Placeholder::Computed,
            [b'S', b':', _, _, ..] => Placeholder::Custom(body.get(2..)?),
            b"TITLE}" => Placeholder::Own(b'T'),
            b"USERNAME}" => Placeholder::Own(b'U'),
            b"PASSWORD}" => Placeholder::Own(b'P'),
            b"URL}" => Placeholder::Own(b'A'),
            b"NOTES}" => Placeholder::Own(b'N'),
            _ => (COMPUTED.split(' '))
                .any(|start| upper.starts_with(start))
                .then_some(Placeholder::Computed)?,
        };
        Some((&text[..at], placeholder, after))
    })
}

/// Whether KeePass would show something other than this text.
pub(super) fn has_placeholder(text: &str) -> bool {
    find(text).is_some()
}

fn has_reference(mut text: &str) -> bool {
    while let Some((_, placeholder, after)) = find(text) {
        if matches!(placeholder, Placeholder::Reference(..)) {
            return true;
        }
        text = after;
    }
    false
}

fn field(record: &Record, letter: u8) -> Option<&str> {
    Some(match letter {
        b'T' => &record.title,
        b'U' => &record.username,
        b'P' => &record.password,
        b'A' => record.urls.first().map_or("", |url| url),
        b'N' => &record.notes,
        _ => return None,
    })
}

/// Resolves nothing, and names the records that have a reference.
#[cfg(feature = "kdbx")]
pub(super) fn keep(records: &[Record], batch: &mut Batch) {
    for record in records.iter().filter(|record| !record.place.is_empty()) {
        let credentials = [&record.password, &record.username, &record.notes].into_iter();
        let mut texts =
            (credentials.chain(&record.urls)).chain(record.others.iter().map(|(_, text)| text));
        if texts.any(|text| has_reference(text)) || has_reference(&record.title) {
            batch.notes.push(format!(
                "{}: a KeePass reference is kept as it is written, since akt made this database; check this login",
                record.place
            ));
        }
    }
}

/// Resolves what it can. `ids` has the index of each record by its UUID in upper-case hex. A table
/// has none, and may not be from KeePass at all, so there only references count.
pub(super) fn resolve(
    records: &mut [Record],
    ids: Option<&HashMap<String, usize>>,
    batch: &mut Batch,
) -> Result<()> {
    let mut resolver = Resolver {
        records,
        ids,
        searches: HashMap::new(),
        work: MAX_WORK + (records.len() << 10),
    };
    let mut changes = Vec::new();
    for (index, record) in resolver.records.iter().enumerate() {
        let credentials = [&record.password, &record.username].into_iter();
        let texts = (credentials.chain(&record.urls).map(|text| (text, true)))
            .chain([(&record.notes, false)])
            .chain(record.others.iter().map(|(_, text)| (text, false)))
            .map(|(text, is_typed)| (text.as_str(), is_typed))
            .chain([(record.title.as_str(), false)]);
        let mut is_doubtful = false;
        for (position, (text, is_typed)) in texts.enumerate() {
            // In notes, `{PASSWORD}` is as likely to be talk about placeholders.
            if has_reference(text) || is_typed && has_placeholder(text) {
                let mut pieces = Vec::new();
                match resolver.expand(text, record, 0, &mut pieces) {
                    Some(()) => changes.push((index, position, Secret::new(pieces.concat()))),
                    None => is_doubtful = true,
                }
            }
        }
        ensure!(
            resolver.work > 0,
            "its references expand to more than 64 MiB; replace them with their values"
        );
        if is_doubtful && !record.place.is_empty() {
            batch.notes.push(format!(
                "{}: a KeePass reference or placeholder is kept as it is written, since its value is not certain; check this login{}",
                record.place,
                if ids.is_none() { ", or import the .kdbx file" } else { "" }
            ));
        }
    }
    for (index, position, value) in changes {
        let record = &mut records[index];
        let mut texts = [&mut record.password, &mut record.username]
            .into_iter()
            .chain(&mut record.urls)
            .chain([&mut record.notes])
            .chain(record.others.iter_mut().map(|(_, text)| text));
        match texts.nth(position) {
            Some(text) => *text = value,
            None => record.title = value.to_string(),
        }
    }
    Ok(())
}

struct Resolver<'a> {
    records: &'a [Record],
    ids: Option<&'a HashMap<String, usize>>,
    searches: HashMap<(u8, &'a str), Option<&'a Record>>,
    work: usize,
}

impl<'a> Resolver<'a> {
    /// `None` if any placeholder in `text` has no certain value.
    fn expand(
        &mut self,
        mut text: &'a str,
        owner: &'a Record,
        depth: usize,
        pieces: &mut Vec<&'a str>,
    ) -> Option<()> {
        self.work = self.work.saturating_sub(text.len() + 32);
        if depth > MAX_CHAIN || self.work == 0 {
            return None;
        }
        while let Some((before, placeholder, after)) = find(text) {
            let (source, value) = match placeholder {
                Placeholder::Reference(wanted, key, sought) => {
                    let source = self.target(key, sought)?;
                    (source, field(source, wanted)?)
                }
                _ if self.ids.is_none() => return None,
                Placeholder::Own(letter) => (owner, field(owner, letter)?),
                Placeholder::Custom(name) => {
                    self.work = self.work.saturating_sub(owner.others.len());
                    let (_, value) = owner.others.iter().find(|(key, _)| key == name)?;
                    (owner, value.as_str())
                }
                Placeholder::Computed => return None,
            };
            pieces.push(before);
            self.expand(value, source, depth + 1, pieces)?;
            text = after;
        }
        pieces.push(text);
        Some(())
    }

    fn target(&mut self, key: u8, sought: &'a str) -> Option<&'a Record> {
        let records = self.records;
        if key == b'I' {
            return records.get(*self.ids?.get(&sought.to_ascii_uppercase())?);
        }
        if let Some(known) = self.searches.get(&(key, sought)) {
            return *known;
        }
        if !b"TUA".contains(&key) || self.searches.len() == MAX_SEARCHES {
            return None;
        }
        // KeePass takes the first record that contains the text, and KeePassXC the first that equals it.
        let lower = sought.to_lowercase();
        let mut matches = records.iter().filter(|record| {
            field(record, key).is_some_and(|text| text.to_lowercase().contains(&lower))
        });
        let only = matches.next().filter(|_| matches.next().is_none());
        let found = only.filter(|record| field(record, key) == Some(sought));
        self.searches.insert((key, sought), found);
        found
    }
}
