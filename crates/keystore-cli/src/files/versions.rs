//! The earlier values of an entry. Version 1 is the one before the present.

use std::collections::HashMap;

use anyhow::{Result, anyhow, ensure};
use keystore_core::{Action, Kind, Step, Transaction, Wallet};

use super::{add_parents, check_replaceable};
use crate::terminal::escape::escape;

pub(crate) fn require_history(wallet: &Wallet) -> Result<()> {
    ensure!(
        wallet.history_limits().is_some(),
        "this wallet keeps no history; 'akt history --keep 20' turns it on for later changes"
    );
    Ok(())
}

/// The steps, the latest first, each with the number of the version that it holds.
pub(crate) fn numbered(wallet: &Wallet) -> impl Iterator<Item = (Step<'_>, Option<u32>)> {
    let mut counts = HashMap::new();
    wallet.history().into_iter().map(move |step| {
        let count = counts.entry(step.present_name()).or_insert(0);
        *count += u32::from(step.old_value().is_some());
        (step, step.old_value().map(|_| *count))
    })
}

/// The hidden name of one version of each entry.
pub(crate) fn find_each<'a>(
    wallet: &Wallet,
    names: impl Iterator<Item = &'a [u8]>,
    version: u32,
) -> Result<Vec<Vec<u8>>> {
    require_history(wallet)?;
    let (steps, mut by_name) = (wallet.history(), HashMap::<_, Vec<_>>::new());
    for step in &steps {
        by_name
            .entry(step.present_name())
            .or_default()
            .extend(step.old_value());
    }
    let find = |name| {
        let values = by_name.get(name).map_or(&[][..], Vec::as_slice);
        match version
            .checked_sub(1)
            .and_then(|index| values.get(index as usize))
        {
            Some(value) => Ok(value.name().to_vec()),
            None => Err(missing(wallet, name, version, values.len())),
        }
    };
    names.map(find).collect()
}

fn missing(wallet: &Wallet, name: &[u8], version: u32, kept: usize) -> anyhow::Error {
    let (steps, shown) = (wallet.history(), escape(name));
    let renaming = steps
        .iter()
        .find(|step| step.action() == Action::RenamedFrom(name));
    match renaming.filter(|_| kept == 0 && !wallet.contains(name)) {
        Some(step) => anyhow!(
            "'{shown}' was renamed, and is now '{}'",
            escape(step.present_name())
        ),
        None => anyhow!(
            "'{shown}' has no version {version}; 'akt history' lists the {kept} that are kept"
        ),
    }
}

/// Brings back a version of `name`. A directory, with an entry of its own or not, brings what was
/// last removed from it.
pub(crate) fn restore_named(
    transaction: &mut Transaction,
    name: &[u8],
    version: u32,
) -> Result<()> {
    let own = find_each(transaction, [name].into_iter(), version).map(|it| it.concat());
    let is_directory = |hidden| {
        transaction
            .entry(hidden)
            .is_ok_and(|it| it.kind() == Kind::Directory)
    };
    let mut all = match &own {
        Ok(hidden) if !is_directory(hidden) => Vec::new(),
        _ if version > 1 => Vec::new(),
        _ => last_removed_from(transaction, name),
    };
    match own {
        Ok(hidden) => all.push((hidden, name.to_vec())),
        Err(error) if all.is_empty() => return Err(error),
        Err(_) => {}
    }
    // Outer names first, so that a directory is back before what it holds needs one.
    all.sort_by(|(_, one), (_, other)| one.cmp(other));
    all.dedup_by(|(_, older), (_, newer)| older == newer);
    all.iter()
        .try_for_each(|(hidden, name)| restore(transaction, hidden, name))
}

/// The hidden name and the own name of each entry that is still missing, the latest first.
fn last_removed_from(wallet: &Wallet, directory: &[u8]) -> Vec<(Vec<u8>, Vec<u8>)> {
    let (mut steps, inside) = (wallet.history(), [directory, b"/"].concat());
    steps.retain(|step| {
        let name = step.present_name();
        step.action() == Action::Removed && name.starts_with(&inside) && !wallet.contains(name)
    });
    let change = steps.first().map(Step::change);
    let last = steps.iter().filter(|step| Some(step.change()) == change);
    last.filter_map(|step| Some((step.old_value()?.name().into(), step.present_name().into())))
        .collect()
}

/// Brings back the one version that has the name `hidden` in the history.
pub(crate) fn restore(transaction: &mut Transaction, hidden: &[u8], name: &[u8]) -> Result<()> {
    let kind = transaction.entry(hidden)?.kind();
    check_replaceable(transaction, name, kind == Kind::Directory)?;
    if matches!(kind, Kind::File | Kind::Directory) {
        add_parents(transaction, name)?;
    }
    Ok(transaction.restore(hidden, name)?)
}

/// A word for what a step did.
pub(crate) fn verb(step: &Step) -> &'static str {
    match step.action() {
        Action::Added => "added",
        Action::Replaced => "replaced",
        Action::Removed => "removed",
        _ => "renamed",
    }
}

/// The name that a step is about, or both.
pub(crate) fn subject(step: &Step) -> String {
    match step.action() {
        Action::RenamedFrom(old) => format!("{} -> {}", escape(old), escape(step.name())),
        _ => escape(step.name()),
    }
}
