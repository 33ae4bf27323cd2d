//! Removing entries, and the trees under them.

use std::collections::{BTreeMap, HashSet};
use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use anyhow::{Result, ensure};
use keystore_core::{Entry, Kind, Wallet};

use super::{is_value, meant, parents, subtree};
use crate::config::default_wallet;
use crate::terminal::escape::escape;
use crate::terminal::{hints, report};

/// Removes the entries in one transaction. A child wallet takes `force`.
pub(crate) fn remove(
    wallet: &mut Wallet,
    names: &[OsString],
    recursive: bool,
    force: bool,
) -> Result<()> {
    let doomed = select(wallet, names, recursive, force, |_| false)?;
    let mut transaction = wallet.transaction()?;
    for (name, kind) in doomed {
        log::info!("removing '{}'", escape(&name));
        match kind {
            Kind::Wallet => transaction.remove_child(name)?,
            _ => transaction.remove(name)?,
        }
    }
    Ok(transaction.commit()?)
}

/// Like [`remove`], but the history goes too, even of entries that were removed earlier.
pub(crate) fn purge(
    wallet: &mut Wallet,
    names: &[OsString],
    recursive: bool,
    force: bool,
) -> Result<()> {
    let steps = wallet.history();
    let past: HashSet<_> = steps.iter().map(|step| step.present_name()).collect();
    let past: HashSet<_> = past
        .into_iter()
        .flat_map(|name| reach(name, recursive))
        .collect();
    let exact = |name: &[u8]| past.contains(name) || wallet.contains(name);
    // A directory that is gone may still be written with its slash.
    let bare = |name: &OsString| {
        let name = name.as_bytes();
        let shorter = name.strip_suffix(b"/").filter(|_| !exact(name));
        OsString::from_vec(shorter.unwrap_or(name).to_vec())
    };
    let names: Vec<_> = names.iter().map(bare).collect();
    let doomed = select(wallet, &names, recursive, force, |name| past.contains(name))?;
    let named: HashSet<_> = names
        .iter()
        .map(|name| meant(wallet, name.as_bytes()))
        .collect();

    let mut transaction = wallet.transaction()?;
    transaction.purge(|name| reach(name, recursive).any(|it| named.contains(it)))?;
    for (name, _) in doomed.iter().filter(|(_, kind)| **kind == Kind::Wallet) {
        transaction.remove_child(name)?;
    }
    Ok(transaction.commit()?)
}

/// The operands that would stand for `name`.
fn reach(name: &[u8], recursive: bool) -> impl Iterator<Item = &[u8]> {
    parents(name).filter(move |_| recursive).chain([name])
}

/// The entries to remove. A refusal stops the whole command. A name that `is_past` is not missed.
fn select(
    wallet: &Wallet,
    names: &[OsString],
    recursive: bool,
    force: bool,
    is_past: impl Fn(&[u8]) -> bool,
) -> Result<BTreeMap<Vec<u8>, Kind>> {
    let names = names.iter().map(|name| meant(wallet, name.as_bytes()));
    let named: HashSet<_> = names.clone().collect();
    let all = wallet.list();
    let mut doomed = BTreeMap::new();
    let may_start_with_wallet = default_wallet::is_implied() && named.len() > 1;
    for (position, name) in names.enumerate() {
        let mut entries = subtree(&all, name);
        if entries.is_empty() {
            if !is_past(name) {
                ensure!(
                    position > 0 || !may_start_with_wallet,
                    "value '{}' not found; in case it was meant as a wallet, nothing was removed from the default one",
                    escape(name)
                );
                report::failure(hints::not_found(wallet, name));
            }
        } else if !recursive {
            let is_named = |entry: &&Entry| named.contains(entry.name());
            ensure!(
                is_value(wallet, name) || entries.iter().all(is_named),
                "'{}' is a directory that is not empty; add -r to remove all that it holds",
                escape(name)
            );
            entries.retain(is_named);
        }
        for entry in entries {
            ensure!(
                force || entry.kind() != Kind::Wallet,
                "'{}' is a child wallet; add --force to remove it with all that it holds",
                escape(entry.name())
            );
            doomed.insert(entry.name().to_vec(), entry.kind());
        }
    }
    Ok(doomed)
}
