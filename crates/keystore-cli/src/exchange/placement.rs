//! Chooses the name of each imported entry, so that none hides another.

use std::collections::{HashMap, HashSet};

use anyhow::{Result, ensure};
use keystore_core::{Kind, Wallet, limits};

use super::batch::{Batch, Item};
use super::names::ATTACHMENTS;
use crate::secrets::login::Login;
use crate::secrets::otp::{self, Account};
use crate::terminal::escape::escape;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Action {
    Add,
    /// The wallet has it already, as after an earlier import of the same file.
    Keep,
    Replace,
}

pub(crate) struct Placement {
    /// The item's own name, or that name with a number.
    pub(crate) name: Vec<u8>,
    pub(crate) action: Action,
}

/// A placement for each of the batch's items, to which its attachments are added.
pub(crate) fn place(wallet: &Wallet, batch: &mut Batch, replace: bool) -> Result<Vec<Placement>> {
    let mut placements = place_items(wallet, &batch.items, HashSet::new(), replace)?;
    if !batch.attachments.is_empty() {
        let logins = batch.items.len();
        for (owner, mut file) in batch.attachments.drain(..) {
            file.name = [&placements[owner].name, ATTACHMENTS.as_bytes(), &file.name].concat();
            batch.items.push(file);
        }
        let taken = placements.iter().map(|it| it.name.clone()).collect();
        placements.extend(place_items(wallet, &batch.items[logins..], taken, replace)?);
    }
    Ok(placements)
}

fn place_items(
    wallet: &Wallet,
    items: &[Item],
    mut kept: HashSet<Vec<u8>>,
    replace: bool,
) -> Result<Vec<Placement>> {
    let wanted: HashSet<_> = items.iter().map(|item| item.name.as_slice()).collect();
    let mut present = find_present(wallet, items, &wanted, replace);
    present.retain(|_, name| kept.insert(name.clone()));
    // Numbers only grow, and no numbered name is one that is wanted, so no name is used twice.
    let mut unused_names = HashMap::new();
    let mut placements = Vec::with_capacity(items.len());
    for (index, item) in items.iter().enumerate() {
        if let Some(name) = present.remove(&index) {
            placements.push(Placement {
                name,
                action: Action::Keep,
            });
            continue;
        }
        let names = unused_names
            .entry(&item.name)
            .or_insert_with(|| names_for(&item.name, &wanted));
        for name in names.filter(|name| !kept.contains(name)) {
            check_name(&name)?;
            if let Some(action) = action(wallet, &name, item, replace)? {
                placements.push(Placement { name, action });
                break;
            }
        }
    }
    Ok(placements)
}

/// `name`, then `name (2)` and so on for ever, but for those that an item has as its own.
fn names_for<'a>(name: &'a [u8], wanted: &'a HashSet<&[u8]>) -> impl Iterator<Item = Vec<u8>> {
    let numbered = (2u64..).map(move |number| [name, format!(" ({number})").as_bytes()].concat());
    std::iter::once(name.to_vec()).chain(numbered.filter(|name| !wanted.contains(name.as_slice())))
}

/// By index, the items that an earlier import has stored already, in whatever order, and where.
fn find_present(
    wallet: &Wallet,
    items: &[Item],
    wanted: &HashSet<&[u8]>,
    replace: bool,
) -> HashMap<usize, Vec<u8>> {
    let mut by_name: HashMap<&[u8], HashMap<&[u8], Vec<usize>>> = HashMap::new();
    for (index, item) in items.iter().enumerate().rev() {
        let supersedes = || replace && !is_another_user(wallet, &item.name, item);
        if item.kind != Kind::Directory && wallet.contains(&item.name) && !supersedes() {
            by_name
                .entry(&item.name)
                .or_default()
                .entry(&item.value)
                .or_default()
                .push(index);
        }
    }
    let mut present = HashMap::new();
    for (name, mut by_value) in by_name {
        let longest = by_value.keys().map(|value| value.len() as u64).max();
        for name in names_for(name, wanted) {
            let Ok(entry) = wallet.entry(&name) else {
                break;
            };
            if entry.kind() != Kind::Directory
                && Some(entry.size()) <= longest
                && let Ok(value) = wallet.get(&name)
                && let Some(index) = by_value.get_mut(&value[..]).and_then(Vec::pop)
            {
                present.insert(index, name);
            }
        }
    }
    present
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
        _ => (replace && !is_another_user(wallet, name, item)).then_some(Action::Replace),
    })
}

/// Titles repeat: a login under another user name is no older version of this one.
fn is_another_user(wallet: &Wallet, name: &[u8], item: &Item) -> bool {
    let stored = Login::load(wallet, name)
        .ok()
        .and_then(|login| login.get("username"));
    let imported = super::as_text(&item.value).and_then(|text| Login::parse(text).get("username"));
    stored
        .zip(imported)
        .is_some_and(|(stored, imported)| stored != imported)
}

/// Whether the wallet has this HOTP account, and has used it since. Old codes must not come back.
fn has_counted_on(wallet: &Wallet, name: &[u8], item: &Item) -> bool {
    let imported = super::as_text(&item.value).and_then(|uri| Account::parse(uri).ok());
    let order =
        imported.and_then(|imported| otp::load(wallet, name).ok()?.compare_counters(&imported));
    order.is_some_and(|order| order.is_gt())
}
