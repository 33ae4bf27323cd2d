//! A wallet as a KeePass database.

use std::collections::{BTreeMap, HashMap};
use std::io::Write;
use std::time::UNIX_EPOCH;

use anyhow::{Result, ensure};
use data_encoding::BASE64;
use keystore_core::{Entry, Wallet};
use zeroize::Zeroizing;

use super::cipher::Stream;
use super::header::random;
use super::{GENERATOR, MORE_URLS, UNIX_EPOCH_SECONDS, envelope, one_time};
use crate::exchange::FileKeys;
use crate::exchange::batch::Bytes;
use crate::exchange::names::{ATTACHMENTS, as_path};
use crate::exchange::outgoing::{self, Content, Outgoing};
use crate::exchange::record::Keys;
use crate::exchange::references::has_placeholder;
use crate::secrets::login::{Login, Secret, secret};
use crate::secrets::otp::{self, Counter};
use crate::terminal::escape::escape;
use crate::terminal::report;

/// KeePass holds a whole database in memory, and so do we.
const MAX_SIZE: u64 = 1 << 30;
/// Deeper folders become part of the title.
const MAX_GROUPS: usize = 100;

/// An entry of the database.
#[derive(Default)]
struct Page<'a> {
    name: &'a str,
    folder: &'a str,
    /// The five that every entry has, and then the others.
    strings: Vec<(String, Secret)>,
    /// Elements such as `Tags`.
    properties: Vec<(&'static str, Secret)>,
    files: Vec<(&'a str, &'a [u8])>,
    times: (u64, u64),
    expires: Option<u64>,
}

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

/// A file goes with the login whose attachment it is, or else gets an entry of its own.
fn pages(outgoing: &[Outgoing]) -> Vec<Page<'_>> {
    let (mut pages, mut logins) = (Vec::new(), HashMap::new());
    for entry in outgoing {
        if let Content::Login { login, totp } = &entry.content {
            logins.entry(entry.name.as_str()).or_insert(pages.len());
            pages.push(Page::new(entry, login, totp));
        }
    }
    for entry in outgoing {
        if let Content::File(content) = &entry.content {
            let owner = (entry.name.rsplit_once(ATTACHMENTS))
                .filter(|(_, file)| !file.contains('/'))
                .and_then(|(login, file)| Some((*logins.get(login)?, file)));
            let (index, file) = owner.unwrap_or_else(|| {
                pages.push(Page::new(entry, &Login::default(), ""));
                let file = entry.name.rsplit('/').next().unwrap_or_default();
                (pages.len() - 1, file)
            });
            pages[index].files.push((file, content));
        }
    }
    pages
}

impl<'a> Page<'a> {
    fn new(entry: &'a Outgoing, login: &Login, totp: &str) -> Self {
        let name = entry.name.as_str();
        let (folder, title) = name.rsplit_once('/').unwrap_or(("", name));
        let mut page = Self {
            name,
            folder,
            times: entry.times,
            ..Self::default()
        };
        let (mut title, mut notes, mut others) = (secret(title), Vec::new(), Vec::new());
        let (mut username, mut urls) = (None, Vec::new());
        let mut seen = Keys::default();
        for (key, value) in login.fields() {
            let is_first = seen.unique(key) == key;
            match key.to_lowercase().as_str() {
                "" | "notes" => notes.push(value),
                "url" => urls.push(value),
                "username" if is_first => username = Some(value),
                _ if is_first && page.restores(key, &value, &mut title) => {}
                _ => others.push((key.to_owned(), value)),
            }
        }
        let mut urls = urls.into_iter();
        let notes: Vec<_> = notes.iter().map(|note| note.as_str()).collect();
        // A field such as `login` or `site` stands in, and stays under its own name too.
        let standard = [
            ("Title", Some(title)),
            ("UserName", username.or_else(|| login.get("username"))),
            ("Password", Some(login.password.clone())),
            ("URL", urls.next().or_else(|| login.get("url"))),
            ("Notes", Some(notes.join("\n").into())),
        ];
        let standard = standard.map(|(key, value)| (key.to_owned(), value.unwrap_or_default()));
        let urls = (0..).zip(urls).map(|(number, url)| match number {
            0 => (MORE_URLS.to_owned(), url),
            _ => (format!("{MORE_URLS}_{number}"), url),
        });
        let one_time = page.one_time(totp, [&standard[0].1, &standard[1].1], &mut others);
        if standard[..4].iter().any(|(_, text)| has_placeholder(text)) {
            page.warn("has text in braces that KeePass will take for a placeholder");
        }
        let mut keys = Keys::default();
        for (key, value) in standard
            .into_iter()
            .chain(urls)
            .chain(one_time)
            .chain(others)
        {
            // To KeePass, `title` is not `Title`.
            let key = if key == "title" {
                key
            } else {
                keys.unique(&key)
            };
            page.strings.push((key, value));
        }
        page
    }

    /// Puts back what an import made a field of.
    fn restores(&mut self, key: &str, value: &Secret, title: &mut Secret) -> bool {
        match key {
            "tags" if is_xml(value) => self.properties.push(("Tags", value.clone())),
            "override url" if is_xml(value) => self.properties.push(("OverrideURL", value.clone())),
            "expires" => {
                let time = humantime::parse_rfc3339(value).ok();
                let time = time.and_then(|time| time.duration_since(UNIX_EPOCH).ok());
                self.expires = time.map(|time| time.as_secs());
                return time.is_some();
            }
            "title" => match self.name.strip_suffix(&as_path(value)) {
                Some(folder) if folder.is_empty() || folder.ends_with('/') => {
                    (self.folder, *title) = (folder, value.clone());
                }
                _ => return false,
            },
            _ => return false,
        }
        true
    }

    fn one_time(
        &self,
        totp: &str,
        [title, user]: [&str; 2],
        others: &mut [(String, Secret)],
    ) -> Option<(String, Secret)> {
        if totp.is_empty() {
            return None;
        }
        let accounts = otp::accounts_in_field(totp, title, user).unwrap_or_default();
        let [account] = accounts.as_slice() else {
            return Some(("totp".into(), secret(totp)));
        };
        if let Counter::Next(next) = account.counter() {
            self.warn("has counter-based codes, which KeePassXC computes wrongly");
            for (_, value) in others
                .iter_mut()
                .filter(|(key, _)| key == one_time::COUNTER)
            {
                *value = next.to_string().into();
            }
        }
        Some((one_time::FIELD.into(), account.portable_uri()))
    }

    fn warn(&self, warning: &str) {
        report::warning(format_args!("'{}' {warning}", escape(self.name)));
    }
}

fn is_xml_character(character: char) -> bool {
    matches!(character, '\t' | '\n' | '\r' | ' '..='\u{fffd}' | '\u{10000}'..)
}

fn is_xml(text: &str) -> bool {
    text.chars().all(is_xml_character)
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
        let names = (page.strings.iter().map(|(key, _)| key.as_str()))
            .chain(page.files.iter().map(|(name, _)| *name));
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
