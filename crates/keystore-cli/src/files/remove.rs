//! Removing entries, and the trees under them.

use std::collections::{BTreeMap, HashSet};
use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;

use anyhow::{Result, ensure};
use keystore_core::{Entry, Kind, Wallet};

use super::{is_value, meant, subtree};
use crate::terminal::escape::escape;
use crate::terminal::{hints, report};

/// Removes the entries in one transaction. A child wallet takes `force`.
pub(crate) fn remove(
    wallet: &mut Wallet,
    names: &[OsString],
    recursive: bool,
    force: bool,
) -> Result<()> {
    let doomed = select(wallet, names, recursive, force)?;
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

/// The entries to remove. A refusal stops the whole command.
fn select(
    wallet: &Wallet,
    names: &[OsString],
    recursive: bool,
    force: bool,
) -> Result<BTreeMap<Vec<u8>, Kind>> {
    let names = names.iter().map(|name| meant(wallet, name.as_bytes()));
    let named: HashSet<_> = names.clone().collect();
    let all = wallet.list();
    let mut doomed = BTreeMap::new();
    for name in names {
        let mut entries = subtree(&all, name);
        if entries.is_empty() {
            report::failure(hints::not_found(wallet, name));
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
