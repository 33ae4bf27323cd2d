//! From the titles and folders of other programs to the names of entries.

use std::collections::HashMap;

use anyhow::{Result, ensure};
use keystore_core::limits::MAX_NAME;

use super::limits::MAX_DEPTH;

/// The files of the login `NAME` are in the folder `NAME.attachments`.
pub(super) const ATTACHMENTS: &str = ".attachments/";
/// In bytes. A path component holds 255, and a name that is taken gets a number.
const MAX_COMPONENT: usize = 240;

/// A relative path that `extract` and `mount` can show.
pub(super) fn as_path(text: &str) -> String {
    let text = text.replace(char::is_control, " ");
    let components = text
        .split('/')
        .map(str::trim)
        .filter(|part| !matches!(*part, "" | "." | ".."));
    let shortened = components.map(|part| {
        (0..=MAX_COMPONENT.min(part.len()))
            .rev()
            .find_map(|end| part.get(..end))
            .unwrap_or(part)
    });
    shortened.collect::<Vec<_>>().join("/")
}

/// The host and port alone: the rest of a URL can hold a password or a token.
pub(super) fn host_of(url: &str) -> &str {
    let rest = url.split_once("://").map_or(url, |(_, rest)| rest);
    let authority = rest.split(['/', '?', '#']).next().unwrap_or(rest);
    authority.rsplit('@').next().unwrap_or(authority)
}

/// A file states a folder once, and we go through it for each login.
pub(super) fn check_folder(length: usize) -> Result<()> {
    ensure!(
        length <= MAX_NAME,
        "a folder's name is longer than {MAX_NAME} bytes"
    );
    Ok(())
}

/// Folders that name their parents by an identifier.
#[derive(Default)]
pub(super) struct Folders(HashMap<String, (String, String)>);

impl Folders {
    pub(super) fn add(&mut self, id: &str, name: &str, parent: &str) {
        if !id.is_empty() {
            self.0.insert(id.into(), (name.into(), parent.into()));
        }
    }

    /// `None` if there is no such folder.
    pub(super) fn path(&self, id: &str) -> Result<Option<String>> {
        let ancestors = std::iter::successors(self.0.get(id), |(_, parent)| self.0.get(parent));
        let mut names: Vec<_> = (ancestors.take(MAX_DEPTH + 1))
            .map(|(name, _)| name.as_str())
            .collect();
        ensure!(
            names.len() <= MAX_DEPTH,
            "its folder is inside itself, or more than {MAX_DEPTH} levels deep"
        );
        check_folder(names.iter().map(|name| name.len()).sum())?;
        names.reverse();
        Ok((!names.is_empty()).then(|| names.join("/")))
    }
}
