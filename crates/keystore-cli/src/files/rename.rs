//! Renaming an entry, or a directory with all that it holds.

use anyhow::{Result, ensure};
use keystore_core::{Entry, Kind, Wallet};

use super::{add_parents, check_replaceable, is_value, meant, parents, subtree};
use crate::terminal::escape::escape;
use crate::terminal::hints;

/// Renames in one transaction, and replaces nothing.
pub(crate) fn rename(wallet: &mut Wallet, old: &[u8], new: &[u8]) -> Result<()> {
    let old = meant(wallet, old);
    let new = &full_name(old, new);
    ensure!(!new.is_empty(), "the new name is empty");
    let moving = moving(wallet, old, new)?;

    refuse_clash(wallet, old, new)?;

    let mut transaction = wallet.transaction()?;
    for (name, _) in &moving {
        let renamed = [new, &name[old.len()..]].concat();
        ensure!(
            !transaction.contains(&renamed),
            "value '{}' exists already; remove it first, or choose another name",
            escape(&renamed)
        );
        transaction.rename(name, renamed)?;
    }
    if (moving.iter()).any(|(_, kind)| matches!(kind, Kind::File | Kind::Directory)) {
        add_parents(&mut transaction, new)?;
    }
    Ok(transaction.commit()?)
}

/// A value that is also a directory cannot be extracted.
fn refuse_clash(wallet: &Wallet, old: &[u8], new: &[u8]) -> Result<()> {
    let shown = escape(new);
    let holds_others = || {
        subtree(&wallet.list(), new)
            .iter()
            .any(|entry| ![old, new].contains(&entry.name()))
    };
    ensure!(
        !(is_value(wallet, old) && holds_others()),
        "'{shown}' is a directory in the wallet; name '{shown}/' to move into it"
    );
    let mut others = parents(new).filter(|parent| *parent != old);
    others.try_for_each(|parent| check_replaceable(wallet, parent, true))
}

/// As with `mv`, a new name that ends in a slash is a directory to move into.
fn full_name(old: &[u8], new: &[u8]) -> Vec<u8> {
    let leaf = old.rsplit(|&byte| byte == b'/').next();
    [
        new,
        leaf.filter(|_| new.ends_with(b"/")).unwrap_or_default(),
    ]
    .concat()
}

/// The entries that get a new name, each of which starts with `old`.
fn moving(wallet: &Wallet, old: &[u8], new: &[u8]) -> Result<Vec<(Vec<u8>, Kind)>> {
    let describe = |entry: &Entry| (entry.name().to_vec(), entry.kind());
    if is_value(wallet, old) {
        return Ok(vec![describe(&wallet.entry(old)?)]);
    }
    let all = wallet.list();
    let entries = subtree(&all, old);
    ensure!(!entries.is_empty(), hints::not_found(wallet, old));
    let inside = new
        .strip_prefix(old)
        .is_some_and(|rest| rest.starts_with(b"/"));
    ensure!(!inside, "cannot move '{}' into itself", escape(old));
    Ok(entries.into_iter().map(describe).collect())
}
