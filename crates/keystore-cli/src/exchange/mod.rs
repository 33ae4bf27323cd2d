//! The formats that `import` reads and `export` writes.

mod archive;
mod bitwarden;
mod csv_export;
mod csv_import;
mod dotenv;
pub(crate) mod export;
#[cfg(feature = "fuzzing")]
pub(crate) mod fuzz;
pub(crate) mod import;
pub(crate) mod pass_store;
pub(crate) mod placement;
mod record;
mod table;
mod text;

use anyhow::{Context, Result, anyhow, bail, ensure};
use encoding_rs::Encoding;
use keystore_core::{Kind, Metadata};
use serde_json::error::Category;
use zeroize::Zeroizing;

use crate::secrets::otp::{self, Account};

/// An entry on its way into a wallet.
pub(crate) struct Item {
    pub(crate) name: Vec<u8>,
    pub(crate) kind: Kind,
    pub(crate) metadata: Metadata,
    pub(crate) value: Zeroizing<Vec<u8>>,
}

impl Item {
    fn new(name: impl Into<Vec<u8>>, kind: Kind, value: impl Into<Vec<u8>>) -> Self {
        Self {
            name: name.into(),
            kind,
            metadata: kind.into(),
            value: Zeroizing::new(value.into()),
        }
    }
}

/// All that one source holds.
pub(crate) struct Batch {
    pub(crate) format: &'static str,
    pub(crate) items: Vec<Item>,
    /// What the user should know. Never a value.
    pub(crate) notes: Vec<String>,
}

impl Batch {
    fn new(format: &'static str) -> Self {
        Self {
            format,
            items: Vec::new(),
            notes: Vec::new(),
        }
    }

    fn add_account(&mut self, account: &Account) {
        self.items
            .push(Item::new(account.entry_name(), Kind::String, account.uri()));
    }

    /// Adds the one-time secrets of the login at `place`, which keeps its own copy in any case.
    fn add_accounts(&mut self, accounts: Result<Vec<Account>>, place: &str) {
        match accounts {
            Ok(accounts) => accounts.iter().for_each(|account| self.add_account(account)),
            Err(cause) => self.notes.push(format!(
                "{place}: the one-time secret stays in the login, but 'akt otp' cannot use it: {cause}"
            )),
        }
    }
}

/// Reads a file in whichever format it has.
pub(crate) fn read(
    bytes: Zeroizing<Vec<u8>>,
    encoding: Option<&'static Encoding>,
) -> Result<Batch> {
    ensure!(
        !bytes.starts_with(b"PK\x03\x04"),
        "this is a zip archive or a spreadsheet; export or save it as CSV"
    );
    let text::Decoded { text, guessed_at } = text::decode(bytes, encoding)?;
    let start = text.trim_start();
    ensure!(!start.is_empty(), "the file is empty");
    let mut batch = if start.starts_with('{') {
        match archive::read(&text)? {
            Some(batch) => batch,
            None => bitwarden::read(&text)?,
        }
    } else if dotenv::is_dotenv(&text) {
        let mut batch = Batch::new(".env");
        for (name, value) in dotenv::parse(&text)? {
            batch
                .items
                .push(Item::new(name, Kind::String, value.as_bytes()));
        }
        batch
    } else if otp::is_uri(start) {
        read_uris(&text)?
    } else if let Some(table) = csv_import::Table::find(&text) {
        table.read()?
    } else {
        bail!(
            "line {}: the format is not known; expected a CSV header with a 'password' column, JSON from Bitwarden or akt, NAME=value lines, or otpauth URIs",
            text::line_at(text.as_bytes(), text.len() - start.len())
        );
    };
    batch.notes.extend(guessed_at.map(|line| {
        format!("line {line} is not UTF-8, so the file was read as Windows-1252; if it is not, name its encoding with --encoding")
    }));
    Ok(batch)
}

fn read_uris(text: &str) -> Result<Batch> {
    let mut batch = Batch::new("otpauth URIs");
    for (line, uri) in (1..)
        .zip(text.lines())
        .filter(|(_, uri)| !uri.trim().is_empty())
    {
        for account in otp::parse_accounts(uri).with_context(|| format!("line {line}"))? {
            batch.add_account(&account);
        }
    }
    Ok(batch)
}

/// The parser's own messages quote the input.
fn json_error(error: serde_json::Error) -> anyhow::Error {
    let cause = match error.classify() {
        Category::Eof => "the JSON is cut short",
        Category::Data => "a member is missing, unknown, or of the wrong type",
        Category::Syntax | Category::Io => "this is not valid JSON",
    };
    anyhow!("line {}, column {}: {cause}", error.line(), error.column())
}

/// The value, if a variable or a CSV cell can hold it.
pub(crate) fn as_text(value: &[u8]) -> Option<&str> {
    str::from_utf8(value)
        .ok()
        .filter(|text| !text.contains('\0'))
}
