//! One-time codes: `otpauth` URIs, authenticator exports, and the codes themselves.

mod account;
pub(crate) mod changes;
mod code;
pub(crate) mod enrolment;
mod found;
pub(crate) mod lookup;
mod migration;
mod spelling;

use anyhow::{Context, Result, ensure};
use keystore_core::Wallet;

use crate::terminal::escape::escape;
pub(crate) use account::{Account, Counter, is_uri};
pub(crate) use found::Found;
pub(crate) use lookup::label_of;
#[cfg(feature = "kdbx")]
pub(crate) use spelling::compose;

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

/// The accounts in a login's `totp` field, or why it has none. See [`Found::in_field`].
pub(crate) fn accounts_in_field(field: &str, issuer: &str, user: &str) -> Result<Vec<Account>> {
    Ok(Found::in_field(field, issuer, user).any_usable()?.accounts)
}

/// Whether an operand is a URI, perhaps mistyped. No message may repeat it.
pub(crate) fn holds_secret(operand: &str) -> bool {
    is_uri(operand) || operand.to_lowercase().contains("secret=")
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
    let text = String::from_utf8_lossy(data);
    let mut found =
        migration::parse_payload(data).map_or_else(|_| Found::in_uri(&text), |it| it.found);
    found.extend(Found::in_field(&text, "a:b", "c"));
    for unusable in &found.unusable {
        unusable.entry_name();
    }
    for account in found.accounts {
        if let Ok(portable) = Account::parse(&account.portable_uri()) {
            assert!(portable.same_codes(&account));
        }
        account.code(59).unwrap();
        if let Ok(uri) = account.uri_after_use() {
            let used = Account::parse(&uri).unwrap();
            assert!(used.same_codes(&account) && used.entry_name() == account.entry_name());
        }
    }
}
