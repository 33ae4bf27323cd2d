//! CSV for other password managers, with the columns that KeePassXC uses.

use std::io::Write;

use anyhow::{Result, bail};
use keystore_core::{Entry, Kind, Wallet};

use crate::secrets::login::{Login, MAX_LOGIN, Secret, secret};
use crate::secrets::otp::{self, Account};
use crate::terminal::escape::escape;
use crate::terminal::report;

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
        let (mut rows, mut accounts) = (Vec::new(), Vec::new());
        for entry in entries
            .iter()
            .filter(|entry| entry.kind() != Kind::Directory)
        {
            let value = (entry.size() <= MAX_LOGIN)
                .then(|| wallet.get(entry.name()))
                .transpose()?;
            let text = value.as_ref().and_then(|value| super::as_text(value));
            let (Some(name), Some(text)) = (super::as_text(entry.name()), text) else {
                let name = escape(entry.name());
                report::warning(format_args!(
                    "'{name}' is left out: CSV holds only text of up to 1 MiB; JSON holds everything"
                ));
                continue;
            };
            match Account::parse(text)
                .ok()
                .filter(|_| name.starts_with(otp::ENTRY_PREFIX))
            {
                Some(account) => accounts.push(account),
                None if entry.kind() == Kind::File => rows.push(Row {
                    name: name.to_owned(),
                    notes: secret(text),
                    ..Row::default()
                }),
                None => rows.push(Row::of_login(name, Login::parse(text))),
            }
        }
        let mut sheet = Self(rows);
        sheet.add_accounts(&accounts);
        Ok(sheet)
    }

    /// An account that came in with a login goes out with it, unless its counter has moved on.
    fn add_accounts(&mut self, accounts: &[Account]) {
        let in_logins: Vec<_> = (self.0.iter().filter(|row| !row.totp.is_empty()))
            .flat_map(|row| otp::accounts_in_field(&row.totp, &row.name, "").unwrap_or_default())
            .collect();
        for account in accounts {
            if !in_logins
                .iter()
                .any(|other| other.same_codes(account) && other.counter() == account.counter())
            {
                let [issuer, user] = account.names();
                let name = if issuer.is_empty() { user } else { issuer }.to_owned();
                self.0.push(Row {
                    name,
                    username: secret(user),
                    totp: secret(account.uri()),
                    ..Row::default()
                });
            }
        }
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
    fn of_login(name: &str, mut login: Login) -> Self {
        let [username, url, totp] =
            ["username", "url", "totp"].map(|key| login.take(key).unwrap_or_default());
        let notes = login.take_as_notes();
        Self {
            name: name.to_owned(),
            username,
            password: login.password,
            url,
            notes,
            totp,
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
