//! The habits of particular exporters, each known by its header.

use anyhow::Result;

use super::columns::simplified;
use crate::exchange::json::Json;
use crate::exchange::names::Folders;
use crate::secrets::login::{Secret, secret};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Dialect {
    Bitwarden,
    Blur,
    Buttercup,
    KeePass1,
    LastPass,
    NordPass,
    Proton,
    RoboForm,
    Other,
}

/// The columns that only this exporter has together.
const HEADERS: [(Dialect, &str); 9] = [
    (Dialect::Bitwarden, "loginuri loginpassword"),
    (Dialect::Blur, "domain label username email password"),
    (Dialect::Buttercup, "type groupid groupname groupparent"),
    (
        Dialect::KeePass1,
        "account loginname password website comments",
    ),
    (Dialect::LastPass, "grouping extra"),
    (Dialect::NordPass, "name folder cardholdername cvc"),
    (Dialect::Proton, "vault createtime"),
    (Dialect::RoboForm, "pwd rffields"),
    (Dialect::RoboForm, "pwd rffieldsv2"),
];

/// The cells of a row, by the simplified names of their columns.
pub(super) struct Row<'a> {
    pub(super) names: &'a [String],
    pub(super) cells: &'a [Secret],
}

impl Row<'_> {
    pub(super) fn get(&self, name: &str) -> &str {
        let mut cells = self.names.iter().zip(self.cells);
        (cells.find(|(key, _)| *key == name)).map_or("", |(_, cell)| cell)
    }
}

impl Dialect {
    pub(super) fn of(names: &[String]) -> Self {
        let has = |wanted: &str| names.iter().any(|name| simplified(name) == wanted);
        let found = HEADERS.iter().find(|(_, own)| own.split(' ').all(has));
        found.map_or(Self::Other, |(dialect, _)| *dialect)
    }

    /// Whether the row only names a folder. One that others refer to is added to `folders`.
    pub(super) fn is_folder(self, row: &Row<'_>, folders: &mut Folders) -> bool {
        match self {
            Self::Buttercup if row.get("type") == "group" => {
                folders.add(
                    row.get("groupid"),
                    row.get("groupname"),
                    row.get("groupparent"),
                );
                true
            }
            Self::NordPass | Self::LastPass => {
                let filled = row.cells.iter().filter(|cell| !cell.is_empty()).count();
                match self {
                    Self::LastPass => row.get("url") == "http://group" && filled <= 3,
                    _ if row.get("type") == "folder" => {
                        filled <= 3 && row.get("password").is_empty()
                    }
                    _ => filled == 1 && !row.get("name").is_empty(),
                }
            }
            _ => false,
        }
    }

    /// Whether the cell is this exporter's way to write nothing.
    pub(super) fn is_blank(self, name: &str, cell: &str) -> bool {
        match (self, name) {
            (Self::Blur, _) => cell == "undefined",
            (Self::Buttercup, "type") => true,
            (Self::LastPass, "grouping") => cell == "(none)",
            // LastPass's URL for a note.
            (_, "url") => cell == "http://sn",
            (_, "customfields" | "files") => cell == "[]",
            _ => false,
        }
    }

    /// Why a cell may not be what was typed, if that cannot be told from the file.
    pub(super) fn doubt(self, cell: &str) -> Option<&'static str> {
        let has = |escapes: &[&str]| escapes.iter().any(|escape| cell.contains(escape));
        match self {
            Self::LastPass if has(&["&amp;", "&lt;", "&gt;", "&quot;", "&#39;", "&#x27;"]) => {
                Some("LastPass sometimes writes '&amp;' for '&', and the like")
            }
            Self::KeePass1 if has(&["\\\\", "\\\""]) => {
                Some("KeePass doubles each backslash, but this file is not as KeePass writes it")
            }
            _ => None,
        }
    }

    /// The URLs in a cell of the column `name`.
    pub(super) fn urls(self, name: &str, cell: &str) -> Vec<Secret> {
        if !matches!(self, Self::Bitwarden | Self::Proton) && !name.ends_with("urls") {
            return vec![secret(cell)];
        }
        let mut urls = Vec::new();
        for line in cell.lines() {
            let (mut start, mut end, mut has_path) = (0, 0, false);
            for piece in line.split_inclusive(',') {
                let scheme = piece.trim_start().split_once("://");
                let scheme = scheme.filter(|(scheme, _)| !scheme.contains(['/', '=', '?']));
                // A path may hold a comma, and a host may not.
                if end > 0 && (scheme.is_some() || !has_path) {
                    urls.push(secret(line[start..end - 1].trim()));
                    (start, has_path) = (end, false);
                }
                has_path |= scheme
                    .map_or(piece, |(_, rest)| rest)
                    .contains(['/', '?', '#']);
                end += piece.len();
            }
            urls.push(secret(line[start..].trim()));
        }
        urls
    }

    /// The fields in a cell that holds several. `None` if it is not in a form that we know.
    pub(super) fn custom_fields(self, cell: &str) -> Option<Vec<(String, Secret)>> {
        if cell.starts_with("[{") {
            return json_fields(cell).ok().flatten();
        }
        let field = |line: &str| {
            let (key, value) = line.split_once(": ")?;
            let is_empty = self == Self::Bitwarden && value == "null";
            Some((key.to_owned(), secret(if is_empty { "" } else { value })))
        };
        cell.split('\n').map(field).collect()
    }
}

/// As Passman and NordPass write them.
fn json_fields(cell: &str) -> Result<Option<Vec<(String, Secret)>>> {
    let (list, mut fields) = (Json::parse(cell)?, Vec::new());
    for field in list.list()? {
        if !field.has("value") {
            return Ok(None);
        }
        fields.push((field["label"].text()?.to_string(), field["value"].text()?));
    }
    Ok(Some(fields))
}
