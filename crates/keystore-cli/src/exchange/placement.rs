//! Chooses the name of each imported entry, so that none hides another.

use std::collections::{HashMap, HashSet};

use anyhow::{Result, ensure};
use keystore_core::{Kind, Wallet, limits};

use super::Item;
use crate::escape::escape;
use crate::otp::{self, Account};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Action {
    Add,
    /// The wallet has it already, as after an earlier import of the same file.
    Keep,
    Replace,
}

pub(crate) struct Placement<'a> {
    pub(crate) item: &'a Item,
    /// The item's own name, or that name with a number.
    pub(crate) name: Vec<u8>,
    pub(crate) action: Action,
}

pub(crate) fn place<'a>(
    wallet: &Wallet,
    items: &'a [Item],
    replace: bool,
) -> Result<Vec<Placement<'a>>> {
    let wanted: HashSet<_> = items.iter().map(|item| item.name.as_slice()).collect();
    // Numbers only grow, and no numbered name is one that is wanted, so no name is used twice.
    let mut last_numbers = HashMap::new();
    let mut placements = Vec::with_capacity(items.len());
    for item in items {
        let number = last_numbers.entry(&item.name).or_insert(0u64);
        placements.push(loop {
            *number += 1;
            let mut name = item.name.clone();
            if *number > 1 {
                name.extend(format!(" ({number})").bytes());
                if wanted.contains(name.as_slice()) {
                    continue;
                }
            }
            check_name(&name)?;
            if let Some(action) = action(wallet, &name, item, replace)? {
                break Placement { item, name, action };
            }
        });
    }
    Ok(placements)
}

/// The wallet refuses these too, but a dry run does not reach it.
fn check_name(name: &[u8]) -> Result<()> {
    ensure!(!name.is_empty(), "an entry has an empty name");
    ensure!(
        name.len() <= limits::MAX_NAME,
        "the name '{:.40}...' is longer than {} bytes",
        escape(name),
        limits::MAX_NAME
    );
    ensure!(
        !name.starts_with(b".akt/"),
        "the name '{}' is reserved; import with --prefix",
        escape(name)
    );
    Ok(())
}

/// `None` if the name holds something that must stay.
fn action(wallet: &Wallet, name: &[u8], item: &Item, replace: bool) -> Result<Option<Action>> {
    if !wallet.contains(name) {
        return Ok(Some(Action::Add));
    }
    let entry = wallet.entry(name)?;
    Ok(match (entry.kind(), item.kind) {
        (Kind::Directory, Kind::Directory) => Some(Action::Keep),
        (Kind::Wallet | Kind::Directory, _) | (_, Kind::Directory) => None,
        _ if entry.size() == item.value.len() as u64
            && wallet.get(name).is_ok_and(|value| value == item.value) =>
        {
            Some(Action::Keep)
        }
        _ if has_counted_on(wallet, name, item) => Some(Action::Keep),
        _ => replace.then_some(Action::Replace),
    })
}

/// Whether the wallet has this HOTP account, and has used it since. Old codes must not come back.
fn has_counted_on(wallet: &Wallet, name: &[u8], item: &Item) -> bool {
    let imported = super::as_text(&item.value).and_then(|uri| Account::parse(uri).ok());
    let order =
        imported.and_then(|imported| otp::load(wallet, name).ok()?.compare_counters(&imported));
    order.is_some_and(|order| order.is_gt())
}
