//! New accounts, as a person hands them over.

use anyhow::{Context as _, Result, ensure};

use super::{Account, is_uri, migration, parse_accounts};
use crate::terminal::{question, report};

pub(crate) fn accounts_of(uri: &str) -> Result<Vec<Account>> {
    if !migration::is_export(uri) {
        return parse_accounts(uri);
    }
    let export = migration::parse(uri)?;
    if export.parts > 1 {
        report::note(format_args!(
            "this export has {} QR codes; add each of them",
            export.parts
        ));
    }
    Ok(export.accounts)
}

pub(crate) fn ask_accounts() -> Result<Vec<Account>> {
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
    Ok(vec![Account::assemble(
        "totp",
        issuer,
        user,
        &secret,
        &format!("&digits={digits}"),
    )?])
}
