//! The CSV exports of password managers and browsers. Columns are found by name.

use anyhow::{Result, bail, ensure};

use super::Batch;
use super::record::Record;
use super::table::Rows;
use crate::secrets::login::Secret;

/// How far down a header may be, below a title.
const HEADER_LINES: usize = 30;
const LASTPASS_NOTE_URL: &str = "http://sn";

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Folder,
    Title,
    Password,
    Username,
    Url,
    Totp,
    Notes,
    /// Bitwarden's custom fields, as `name: value` lines.
    Custom,
    Other,
}

/// Headers in lower case, without spaces or punctuation, the best name for each role first.
const ROLES: [(Role, &[&str]); 8] = [
    (
        Role::Folder,
        &["folder", "group", "grouping", "collections"],
    ),
    (Role::Title, &["title", "name", "account"]),
    (Role::Password, &["password", "loginpassword", "pass"]),
    (
        Role::Username,
        &["username", "loginusername", "loginname", "login", "user"],
    ),
    (Role::Url, &["url", "loginuri", "website", "uri", "urls"]),
    (
        Role::Totp,
        &[
            "totp",
            "logintotp",
            "otpauth",
            "otp",
            "otpsecret",
            "otpurl",
            "onetimepassword",
        ],
    ),
    (Role::Notes, &["notes", "note", "extra", "comments"]),
    (Role::Custom, &["fields"]),
];

pub(super) struct Table<'a> {
    names: Vec<String>,
    roles: Vec<Role>,
    header_line: usize,
    has_title: bool,
    /// Whether the header has a space after each separator.
    is_spaced: bool,
    rows: Rows<'a>,
}

fn simplified(header: &str) -> String {
    header
        .to_lowercase()
        .replace(|c: char| !c.is_alphanumeric(), "")
}

fn roles_of(names: &[String]) -> Vec<Role> {
    let names: Vec<_> = names.iter().map(|name| simplified(name)).collect();
    let mut roles = vec![Role::Other; names.len()];
    for (role, known) in ROLES {
        if let Some(column) = known
            .iter()
            .find_map(|known| names.iter().position(|name| name == known))
        {
            roles[column] = role;
        }
    }
    roles
}

impl<'a> Table<'a> {
    /// Looks for a header: a password column beside another that we know.
    pub(super) fn find(text: &'a str) -> Option<Self> {
        let (mut rest, mut has_title) = (text, false);
        let first_line = text.split('\n').next().unwrap_or_default();
        let row_end = if first_line.trim_end_matches('\r').contains('\r') {
            '\r'
        } else {
            '\n'
        };
        for (header_line, line) in (1..=HEADER_LINES).zip(text.split_inclusive(row_end)) {
            rest = &rest[line.len()..];
            for delimiter in [',', ';', '\t', '|'] {
                let Ok(Some((_, cells))) =
                    Rows::new(line, delimiter, row_end, header_line).next_row()
                else {
                    continue;
                };
                let names: Vec<_> = cells
                    .iter()
                    .map(|cell| cell.trim().to_lowercase())
                    .collect();
                let roles = roles_of(&names);
                let known = roles.iter().filter(|role| **role != Role::Other).count();
                if known >= 2 && roles.contains(&Role::Password) {
                    let rows = Rows::new(rest, delimiter, row_end, header_line + 1);
                    return Some(Self {
                        names,
                        roles,
                        header_line,
                        has_title,
                        is_spaced: cells.iter().skip(1).all(|cell| cell.starts_with(' ')),
                        rows,
                    });
                }
            }
            has_title |= line.contains(char::is_alphanumeric) && !line.starts_with("sep=");
        }
        None
    }

    pub(super) fn read(mut self) -> Result<Batch> {
        let line = self.header_line;
        let passwords = self
            .names
            .iter()
            .filter(|name| simplified(name) == "password")
            .count();
        ensure!(
            passwords <= 1,
            "line {line}: two columns are named 'password'; rename one of them"
        );
        let mut batch = Batch::new("CSV");
        if self.has_title {
            batch.notes.push(format!(
                "the header is on line {line}; the text above it is not imported"
            ));
        }
        while let Some((line, cells)) = self.rows.next_row()? {
            let is_header = cells
                .iter()
                .map(|cell| cell.trim().to_lowercase())
                .eq(self.names.iter().cloned());
            if is_header {
                batch.notes.push(format!(
                    "line {line} repeats the header, and is not imported"
                ));
            } else if !cells.iter().all(|cell| cell.trim().is_empty()) {
                self.check_width(line, &cells)?;
                ensure!(
                    !self.is_spaced || !cells.iter().skip(1).any(|cell| cell.starts_with(' ')),
                    "line {line}: a space after a separator may belong to the value or, as in the header, not; remove the spaces from the header to keep them, or else from every line"
                );
                self.record(&cells)
                    .add_to(&mut batch, &format!("line {line}"));
            }
        }
        Ok(batch)
    }

    /// Exporters leave out empty fields at the end of a row, but never the password.
    fn check_width(&self, line: usize, cells: &[Secret]) -> Result<()> {
        let (found, expected) = (cells.len(), self.names.len());
        if cells.iter().skip(expected).any(|cell| !cell.is_empty()) {
            bail!(
                "line {line}: {found} fields, but the header has {expected}; put quotes around a value that holds the separator"
            );
        }
        if self
            .roles
            .iter()
            .skip(found)
            .any(|role| *role == Role::Password)
        {
            bail!(
                "line {line}: the row ends after {found} of {expected} fields, before the password; complete or delete it"
            );
        }
        Ok(())
    }

    fn record(&self, cells: &[Secret]) -> Record {
        let mut record = Record::default();
        let mut others = Vec::new();
        for (column, ((name, role), cell)) in
            (1..).zip(self.names.iter().zip(&self.roles).zip(cells))
        {
            match role {
                // LastPass nests its folders with backslashes.
                Role::Folder if name == "grouping" => record.folder = cell.replace('\\', "/"),
                Role::Folder => record.folder = cell.to_string(),
                Role::Title => record.title = cell.to_string(),
                Role::Password => record.password = cell.clone(),
                Role::Username => record.username = cell.clone(),
                Role::Url if **cell == LASTPASS_NOTE_URL => {}
                Role::Url => record.urls.push(cell.clone()),
                Role::Totp => record.totp = cell.clone(),
                Role::Notes => record.notes = cell.clone(),
                Role::Custom if cell.split('\n').all(|line| line.contains(": ")) => {
                    let fields = cell.split('\n').filter_map(|line| line.split_once(": "));
                    others.extend(fields.map(|(key, value)| (key.to_owned(), value)));
                }
                _ if name.is_empty() => others.push((format!("column {column}"), cell)),
                _ => others.push((name.clone(), cell)),
            }
        }
        // The order of the columns must not change the entry.
        others.sort_by(|a, b| a.0.cmp(&b.0));
        for (key, value) in others {
            record.push(&key, value);
        }
        record
    }
}
