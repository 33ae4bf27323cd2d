//! Which of KeePass's fields each part of a wallet's entry goes into.

use std::collections::HashMap;
use std::time::UNIX_EPOCH;

use super::{MORE_URLS, one_time};
use crate::exchange::names::{ATTACHMENTS, as_path};
use crate::exchange::outgoing::{Content, Outgoing};
use crate::exchange::record::Keys;
use crate::exchange::references::has_placeholder;
use crate::secrets::login::{Login, Secret, secret};
use crate::secrets::otp::{self, Counter};
use crate::terminal::escape::escape;
use crate::terminal::report;

/// An entry of the database.
#[derive(Default)]
pub(super) struct Page<'a> {
    name: &'a str,
    pub(super) folder: &'a str,
    /// The five that every entry has, and then the others.
    pub(super) strings: Vec<(String, Secret)>,
    /// Elements such as `Tags`.
    pub(super) properties: Vec<(&'static str, Secret)>,
    pub(super) files: Vec<(&'a str, &'a [u8])>,
    pub(super) times: (u64, u64),
    pub(super) expires: Option<u64>,
}

/// A file goes with the login whose attachment it is, or else gets an entry of its own.
pub(super) fn pages(outgoing: &[Outgoing]) -> Vec<Page<'_>> {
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
        // KeePassXC refuses a whole database in which one entry has a key twice.
        let (mut keys, mut has_title) = (Keys::default(), false);
        for (key, value) in standard
            .into_iter()
            .chain(urls)
            .chain(one_time)
            .chain(others)
        {
            // To KeePass, `title` is not `Title`.
            let key = match key == "title" && !std::mem::replace(&mut has_title, true) {
                true => key,
                false => keys.unique(&key.replace(|it| !is_xml_character(it), " ")),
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

    pub(super) fn warn(&self, warning: &str) {
        report::warning(format_args!("'{}' {warning}", escape(self.name)));
    }
}

pub(super) fn is_xml_character(character: char) -> bool {
    matches!(character, '\t' | '\n' | '\r' | ' '..='\u{fffd}' | '\u{10000}'..)
}

pub(super) fn is_xml(text: &str) -> bool {
    text.chars().all(is_xml_character)
}
