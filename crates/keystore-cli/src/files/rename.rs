//! Renaming and copying an entry, or a directory with all that it holds.

use anyhow::{Result, ensure};
use keystore_core::limits::FRAGMENT;
use keystore_core::{Entry, Kind, Transaction, Wallet};
use zeroize::Zeroizing;

use super::{add_parents, check_replaceable, is_value, meant, parents, subtree};
use crate::terminal::escape::escape;
use crate::terminal::hints;

/// How much of a copy is in memory at a time.
const PIECE: u64 = 1024 * FRAGMENT as u64;

/// Renames in one transaction. Replacing a value takes `force`.
pub(crate) fn rename(wallet: &mut Wallet, old: &[u8], new: &[u8], force: bool) -> Result<()> {
    carry(wallet, old, new, force, |transaction, from, to| {
        Ok(transaction.rename(from, to)?)
    })
}

/// Copies in one transaction. Replacing a value takes `force`.
pub(crate) fn copy(wallet: &mut Wallet, old: &[u8], new: &[u8], force: bool) -> Result<()> {
    carry(wallet, old, new, force, copy_one)
}

fn carry(
    wallet: &mut Wallet,
    old: &[u8],
    new: &[u8],
    force: bool,
    step: fn(&mut Transaction, &[u8], &[u8]) -> Result<()>,
) -> Result<()> {
    let old = meant(wallet, old);
    let new = &full_name(old, new);
    ensure!(!new.is_empty(), "the new name is empty");
    let moving = moving(wallet, old, new)?;

    refuse_clash(wallet, old, new)?;

    let mut transaction = wallet.transaction()?;
    for (name, kind) in &moving {
        let target = [new, &name[old.len()..]].concat();
        if transaction.contains(&target) {
            let shown = escape(&target);
            let is_source = moving.binary_search_by(|(it, _)| it.cmp(&target)).is_ok();
            ensure!(
                !is_source,
                "value '{shown}' exists already, and would replace itself"
            );
            ensure!(force, "value '{shown}' exists already; --force replaces it");
            check_replaceable(&transaction, &target, *kind == Kind::Directory)?;
            transaction.remove(&target)?;
        }
        step(&mut transaction, name, &target)?;
    }
    if (moving.iter()).any(|(_, kind)| matches!(kind, Kind::File | Kind::Directory)) {
        add_parents(&mut transaction, new)?;
    }
    Ok(transaction.commit()?)
}

/// The copy keeps the times, which tell how old a password is.
fn copy_one(transaction: &mut Transaction, from: &[u8], to: &[u8]) -> Result<()> {
    let entry = transaction.entry(from)?;
    let (size, metadata, attributes) = (entry.size(), entry.metadata(), entry.attributes());
    let mut piece = Zeroizing::new(vec![0; size.min(PIECE) as usize]);
    let count = transaction.read_at(from, 0, &mut piece)?;
    transaction.put(to, metadata, &piece[..count])?;
    for offset in (PIECE..size).step_by(PIECE as usize) {
        let count = transaction.read_at(from, offset, &mut piece)?;
        transaction.write_at(to, offset, &piece[..count])?;
    }
    // Writing made it modified now.
    if let Some(attributes) = attributes.filter(|_| size > PIECE) {
        transaction.set_attributes(to, attributes)?;
    }
    Ok(())
}

/// A value that is also a directory cannot be extracted.
pub(crate) fn refuse_clash(wallet: &Wallet, old: &[u8], new: &[u8]) -> Result<()> {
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
    ensure!(!inside, "cannot move or copy '{}' into itself", escape(old));
    Ok(entries.into_iter().map(describe).collect())
}
