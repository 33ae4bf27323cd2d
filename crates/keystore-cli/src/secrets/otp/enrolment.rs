//! New accounts, as a person hands them over.

use anyhow::{Context as _, Result, ensure};

use super::{Account, Found, is_uri, migration};
use crate::terminal::{question, report};

pub(crate) fn accounts_of(uri: &str) -> Result<Found> {
    if !migration::is_export(uri) {
        return Found::in_uri(uri).any_usable();
    }
    let export = migration::parse(uri)?;
    if export.parts > 1 {
        report::note(format_args!(
            "this export has {} QR codes; add each of them",
            export.parts
        ));
    }
    export.found.any_usable()
}

pub(crate) fn ask_accounts() -> Result<Found> {
    let label = question::ask("Account, as ISSUER:USER (empty if you have a URI)")?;
    let secret = question::ask_hidden("Secret key or URI")?;
    if is_uri(&secret) {
        return accounts_of(&secret);
    }
    ensure!(
        !label.trim().is_empty(),
        "a secret key needs the name of its account"
    );
    let digits = question::ask("Number of digits [6]")?;
    let digits = match digits.trim() {
        "" => 6,
        text => text
            .parse::<u8>()
            .ok()
            .context("the number of digits must be from 1 to 10")?,
    };
    let (issuer, user) = label.split_once(':').unwrap_or(("", &label));
    let options = [("digits", &*digits.to_string())];
    let account = Account::assemble("totp", issuer, user, &secret, &options)?;
    Found::in_uri(account.uri()).any_usable()
}
