//! The names of accounts in a wallet.

use std::collections::{HashMap, HashSet};
use std::io::{self, IsTerminal};

use anyhow::{Result, bail};
use keystore_core::{Kind, Wallet};
use percent_encoding::percent_decode;

use super::{Account, ENTRY_PREFIX, load};
use crate::terminal::escape::escape;

fn raw_label(name: &[u8]) -> &[u8] {
    name.strip_prefix(ENTRY_PREFIX.as_bytes()).unwrap_or(name)
}

fn decoded_label(name: &[u8]) -> Vec<u8> {
    percent_decode(raw_label(name)).collect()
}

/// The label in an entry's name, fit to be shown. Scripts get it as it is in the name.
pub(crate) fn label_of(name: &[u8]) -> String {
    match io::stdout().is_terminal() {
        true => escape(decoded_label(name)),
        false => escape(raw_label(name)),
    }
}

/// Whether what was given as a name could be a key, in whatever encoding or URI.
fn may_be_secret(text: &str) -> bool {
    let joined = text.replace([' ', '-', '+', '/'], "");
    let is_key = |run: &str| {
        let is_base32 = run
            .bytes()
            .all(|it| matches!(it, b'A'..=b'Z' | b'2'..=b'7'));
        run.len() >= 16 || run.len() >= 8 && is_base32
    };
    text.contains("://")
        || text.contains('=')
        || (joined.split(|c: char| !c.is_ascii_alphanumeric())).any(is_key)
}

/// The entries that hold accounts.
pub(crate) fn all(wallet: &Wallet) -> Vec<Vec<u8>> {
    let mut entries = wallet.list();
    entries.retain(|entry| {
        entry.name().starts_with(ENTRY_PREFIX.as_bytes())
            && !matches!(entry.kind(), Kind::Directory | Kind::Wallet)
    });
    entries.iter().map(|entry| entry.name().to_vec()).collect()
}

/// The entries with this label, issuer or user. Case is ignored only if nothing matches otherwise.
pub(crate) fn matching(wallet: &Wallet, wanted: &[u8]) -> Result<Vec<Vec<u8>>> {
    let names = all(wallet);
    // A whole label always picks one account, even if it is also another's user.
    if let Some(name) = names.iter().find(|name| raw_label(name) == wanted) {
        return Ok(vec![name.clone()]);
    }
    let shown = names.iter().filter(|name| decoded_label(name) == wanted);
    if let [name] = shown.collect::<Vec<_>>()[..] {
        return Ok(vec![name.clone()]);
    }
    let text = String::from_utf8_lossy(wanted);
    let aliases: Vec<_> = names.iter().map(|name| aliases(wallet, name)).collect();
    for fold in [str::to_owned, str::to_lowercase] {
        let is_match = |aliases: &[String]| {
            !text.is_empty() && aliases.iter().any(|alias| fold(alias) == fold(&text))
        };
        let found = names
            .iter()
            .zip(&aliases)
            .filter(|(_, aliases)| is_match(aliases));
        let found: Vec<_> = found.map(|(name, _)| name.clone()).collect();
        if !found.is_empty() {
            return Ok(found);
        }
    }
    if may_be_secret(&text) {
        bail!(
            "no otpauth matching that account; 'akt otp WALLET' lists the accounts, and if it is a secret key, add it with 'akt otp WALLET --interactive'"
        );
    }
    bail!(
        "no otpauth matching account '{}'; 'akt otp WALLET' lists the accounts",
        escape(wanted)
    )
}

/// The label's parts count too, so that an account that no longer parses can still be named.
fn aliases(wallet: &Wallet, name: &[u8]) -> Vec<String> {
    let raw = raw_label(name);
    let mut aliases = Vec::new();
    for label in [
        String::from_utf8_lossy(raw),
        percent_decode(raw).decode_utf8_lossy(),
    ] {
        let parts = [
            label.split_once(':').map(|parts| parts.0),
            label.rsplit_once(':').map(|parts| parts.1),
        ];
        aliases.extend(
            parts
                .into_iter()
                .flatten()
                .chain([&*label])
                .map(|part| part.trim().to_owned()),
        );
    }
    if let Ok(account) = load(wallet, name) {
        aliases.extend(account.names().map(str::to_owned));
    }
    aliases
}

/// An entry name for each account. An authenticator app may hold two with one label.
pub(crate) fn distinct_names(accounts: &[Account]) -> Vec<Vec<u8>> {
    let (mut used, mut numbers) = (HashSet::new(), HashMap::new());
    let name_of = |account: &Account| {
        let mut name = account.entry_name();
        let number = numbers.entry(name.clone()).or_insert(1);
        while !used.insert(name.clone()) {
            *number += 1;
            name = format!("{} ({number})", account.entry_name());
        }
        name.into_bytes()
    };
    accounts.iter().map(name_of).collect()
}
