//! CSV for other password managers, with the columns that KeePassXC uses.

use std::io::Write;

use anyhow::{Result, bail};
use keystore_core::{Entry, Wallet};

use crate::exchange::as_text;
use crate::exchange::outgoing::{self, Content, Outgoing};
use crate::secrets::login::{Secret, secret};
use crate::terminal::escape::escape;

const HEADER: [&str; 7] = [
    "Group", "Title", "Username", "Password", "URL", "Notes", "TOTP",
];

pub(crate) struct Sheet(Vec<Row>);

#[derive(Default)]
struct Row {
    name: String,
    username: Secret,
    password: Secret,
    url: Secret,
    notes: Secret,
    totp: Secret,
}

impl Sheet {
    pub(crate) fn collect(wallet: &Wallet, entries: &[Entry<'_>]) -> Result<Self> {
        let outgoing = outgoing::gather(wallet, entries, false)?;
        Ok(Self(outgoing.into_iter().map(Row::of).collect()))
    }

    /// The usual defence, a leading apostrophe, would change the password.
    pub(crate) fn refuse_formulas(&self) -> Result<()> {
        let mut found = String::new();
        for row in &self.0 {
            for (column, _) in HEADER
                .iter()
                .zip(row.cells())
                .filter(|(_, cell)| is_formula(cell))
            {
                found += &format!("\n  {column} of '{}'", escape(&row.name));
            }
        }
        if !found.is_empty() {
            bail!(
                "a spreadsheet would run these cells as formulas; if the file is only for a password manager, add --force{found}"
            );
        }
        Ok(())
    }

    pub(crate) fn write(&self, out: impl Write) -> Result<()> {
        // Always quoted: a spreadsheet that splits at semicolons must not find a formula mid-cell.
        let mut writer = csv::WriterBuilder::new()
            .quote_style(csv::QuoteStyle::Always)
            .from_writer(out);
        writer.write_record(HEADER)?;
        for row in &self.0 {
            writer.write_record(row.cells())?;
        }
        Ok(writer.flush()?)
    }
}

impl Row {
    /// Fields without a column go below the notes, where every importer keeps them.
    fn of(Outgoing { name, content, .. }: Outgoing) -> Self {
        match content {
            Content::File(text) => Self {
                name,
                notes: secret(as_text(&text).unwrap_or_default()),
                ..Self::default()
            },
            Content::Login { mut login, totp } => Self {
                name,
                username: login.take("username").unwrap_or_default(),
                url: login.take("url").unwrap_or_default(),
                notes: login.take_as_notes(),
                password: login.password,
                totp,
            },
        }
    }

    fn cells(&self) -> [&str; 7] {
        let (group, title) = self.name.rsplit_once('/').unwrap_or(("", &self.name));
        [
            group,
            title,
            &self.username,
            &self.password,
            &self.url,
            &self.notes,
            &self.totp,
        ]
    }
}

fn is_formula(cell: &str) -> bool {
    cell.starts_with(['\t', '\r'])
        || cell
            .trim_start()
            .starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
}
