//! What git asks of a credential helper, and the entries that answer it.

use std::collections::HashMap;

use anyhow::{Context, Result};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

/// Without a slash of its own, no part of a name can pass for another.
const ESCAPED_IN_PATH: &AsciiSet = &CONTROLS.add(b'%');
const ESCAPED: &AsciiSet = &ESCAPED_IN_PATH.add(b'/');

pub(crate) struct Request<'a>(HashMap<&'a str, &'a str>);

impl<'a> Request<'a> {
    /// `key=value` lines, up to an empty one.
    pub(crate) fn parse(input: &'a [u8]) -> Result<Self> {
        let text = str::from_utf8(input)
            .ok()
            .context("the request from git is not UTF-8")?;
        let lines = (1..).zip(text.lines().take_while(|line| !line.is_empty()));
        let pairs = lines.map(|(number, line)| {
            line.split_once('=')
                .with_context(|| format!("line {number} of the request from git is not key=value"))
        });
        Ok(Self(pairs.collect::<Result<_>>()?))
    }

    pub(crate) fn get(&self, key: &str) -> Option<&'a str> {
        self.0.get(key).copied()
    }

    /// `git/PROTOCOL/HOST[/PATH]/`, unless the request names no place.
    pub(crate) fn folder(&self) -> Option<String> {
        let [protocol, host, path] =
            ["protocol", "host", "path"].map(|key| self.get(key).unwrap_or_default());
        if protocol.is_empty() || (host.is_empty() && path.is_empty()) {
            return None;
        }
        let mut parts = vec!["git".to_owned(), component(protocol), component(host)];
        if !path.is_empty() {
            parts.extend(path.trim_matches('/').split('/').map(component));
        }
        Some(parts.join("/") + "/")
    }

    /// The entry of the user that the request names.
    pub(crate) fn entry_name(&self) -> Option<String> {
        Some(self.folder()? + &component(self.get("username")?))
    }

    pub(crate) fn url(&self) -> String {
        let [protocol, host, path] =
            ["protocol", "host", "path"].map(|key| self.get(key).unwrap_or_default());
        format!(
            "{protocol}://{host}/{}",
            utf8_percent_encode(path, ESCAPED_IN_PATH)
        )
    }
}

/// Escaping yields no `%` without digits, so the spellings for these three are free.
fn component(text: &str) -> String {
    match text {
        "" | "." | ".." => format!("%{text}"),
        _ => utf8_percent_encode(text, ESCAPED).to_string(),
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
