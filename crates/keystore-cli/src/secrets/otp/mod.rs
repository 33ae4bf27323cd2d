//! One-time codes: `otpauth` URIs, authenticator exports, and the codes themselves.

mod account;
pub(crate) mod changes;
mod code;
pub(crate) mod enrolment;
pub(crate) mod lookup;
mod migration;

use anyhow::{Context, Result, ensure};
use keystore_core::Wallet;

use crate::terminal::escape::escape;
pub(crate) use account::{Account, Counter, is_uri};
pub(crate) use lookup::label_of;

/// An account is the string entry named by this prefix and its label.
pub(crate) const ENTRY_PREFIX: &str = "otpauth.";

/// The account that the entry `name` holds.
pub(crate) fn load(wallet: &Wallet, name: &[u8]) -> Result<Account> {
    let unusable = || format!("'{}' is not an account", escape(name));
    ensure!(
        wallet.entry(name)?.size() <= account::MAX_URI as u64,
        unusable()
    );
    let uri = wallet.get(name)?;
    Account::parse(str::from_utf8(&uri).unwrap_or_default()).with_context(unusable)
}

/// The accounts of an `otpauth://` URI or of an `otpauth-migration://` export.
pub(crate) fn parse_accounts(uri: &str) -> Result<Vec<Account>> {
    if migration::is_export(uri) {
        Ok(migration::parse(uri)?.accounts)
    } else {
        Ok(vec![Account::parse(uri)?])
    }
}

/// The accounts in a login's `totp` field, which holds a URI or else the bare secret.
pub(crate) fn accounts_in_field(field: &str, issuer: &str, user: &str) -> Result<Vec<Account>> {
    if is_uri(field) {
        parse_accounts(field)
    } else {
        Ok(vec![Account::assemble("totp", issuer, user, field, "")?])
    }
}

/// What follows `prefix` in `text`, whatever its case.
fn after<'a>(text: &'a str, prefix: &str) -> Option<&'a str> {
    let (head, rest) = text.split_at_checked(prefix.len())?;
    head.eq_ignore_ascii_case(prefix).then_some(rest)
}

/// The still encoded `name=value` pairs of a query.
fn parameters(query: &str) -> impl Iterator<Item = (&str, &str)> {
    query
        .split('&')
        .filter_map(|pair| pair.split_once('='))
        // A URI copied from a web page's source has `&amp;` for `&`.
        .map(|(name, value)| (name.strip_prefix("amp;").unwrap_or(name), value))
}

/// Fuzzes both kinds of URI, and a bare export. A used account must still be the same account.
#[cfg(feature = "fuzzing")]
pub fn fuzz(data: &[u8]) {
    let exported = migration::parse_payload(data).map(|export| export.accounts);
    for account in parse_accounts(&String::from_utf8_lossy(data))
        .or(exported)
        .unwrap_or_default()
    {
        account.code(59).unwrap();
        if let Ok(uri) = account.uri_after_use() {
            let used = Account::parse(&uri).unwrap();
            assert!(used.same_codes(&account) && used.entry_name() == account.entry_name());
        }
    }
}
