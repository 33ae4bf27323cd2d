//! What git asks of a credential helper, and the entries that answer it.

use std::collections::HashMap;

use anyhow::{Context, Result};
use percent_encoding::{AsciiSet, CONTROLS, percent_encode};

/// Without a slash of its own, no part of a name can pass for another.
const ESCAPED_IN_PATH: &AsciiSet = &CONTROLS.add(b'%');
const ESCAPED: &AsciiSet = &ESCAPED_IN_PATH.add(b'/');

/// git passes on what a server or an address holds, which need not be UTF-8.
pub(crate) struct Request<'a>(HashMap<&'a [u8], &'a [u8]>);

impl<'a> Request<'a> {
    /// `key=value` lines, up to an empty one.
    pub(crate) fn parse(input: &'a [u8]) -> Result<Self> {
        let lines = input.split(|&byte| byte == b'\n');
        let lines = lines.map(|line| line.strip_suffix(b"\r").unwrap_or(line));
        let lines = (1..).zip(lines.take_while(|line| !line.is_empty()));
        let pairs = lines.map(|(number, line)| {
            let mut halves = line.splitn(2, |&byte| byte == b'=');
            (halves.next().zip(halves.next()))
                .with_context(|| format!("line {number} of the request from git is not key=value"))
        });
        Ok(Self(pairs.collect::<Result<_>>()?))
    }

    pub(crate) fn bytes(&self, key: &str) -> Option<&'a [u8]> {
        self.0.get(key.as_bytes()).copied()
    }

    /// A value that is text.
    pub(crate) fn get(&self, key: &str) -> Option<&'a str> {
        str::from_utf8(self.bytes(key)?).ok()
    }

    fn place(&self) -> [&'a [u8]; 3] {
        ["protocol", "host", "path"].map(|key| self.bytes(key).unwrap_or_default())
    }

    /// `git/PROTOCOL/HOST[/PATH]/`, unless the request names no place.
    pub(crate) fn folder(&self) -> Option<String> {
        let [protocol, host, path] = self.place();
        if protocol.is_empty() || (host.is_empty() && path.is_empty()) {
            return None;
        }
        let mut parts = vec!["git".to_owned(), component(protocol), component(host)];
        if !path.is_empty() {
            let path = percent_encode(path, ESCAPED_IN_PATH).to_string();
            parts.extend(path.trim_matches('/').split('/').map(keep_in_place));
        }
        Some(parts.join("/") + "/")
    }

    /// The entry of the user that the request names.
    pub(crate) fn entry_name(&self) -> Option<String> {
        Some(self.folder()? + &component(self.bytes("username")?))
    }

    pub(crate) fn url(&self) -> String {
        let [protocol, host, path] = self.place();
        let [protocol, host] = [protocol, host].map(String::from_utf8_lossy);
        format!(
            "{protocol}://{host}/{}",
            percent_encode(path, ESCAPED_IN_PATH)
        )
    }
}

fn component(bytes: &[u8]) -> String {
    keep_in_place(&percent_encode(bytes, ESCAPED).to_string())
}

/// Escaping yields no `%` without digits, so the spellings for these three are free.
fn keep_in_place(escaped: &str) -> String {
    match escaped {
        "" | "." | ".." => format!("%{escaped}"),
        _ => escaped.to_owned(),
    }
}

/// Fuzzes the parser. No request may name an entry outside its own folder.
#[cfg(feature = "fuzzing")]
pub fn fuzz(data: &[u8]) {
    let Ok(request) = Request::parse(data) else {
        return;
    };
    if let (Some(folder), Some(name)) = (request.folder(), request.entry_name()) {
        assert!(!name.strip_prefix(&folder).unwrap().contains('/'));
        assert!(name.split('/').all(|part| !matches!(part, "" | "." | "..")));
    }
}
