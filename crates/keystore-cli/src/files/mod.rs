//! Names as paths. The wallet is flat; here `a/b` lies in the directory `a`.

pub(crate) mod conflict_name;
mod destination;
mod extract;
pub(crate) mod folder;
mod many;
pub(crate) mod private_output;
mod remove;
mod rename;
mod selection;
pub(crate) mod standard_input;
pub(crate) mod standard_output;
mod store;
pub(crate) mod versions;
mod walk;

use std::fs;
use std::os::unix::fs::MetadataExt;

use anyhow::{Result, bail};
use keystore_core::{Entry, Kind, Transaction, Wallet};

use crate::terminal::escape::escape;

pub(crate) use extract::extract;
pub(crate) use many::{Value, with_values};
pub(crate) use remove::{purge, remove};
#[cfg(feature = "ui")]
pub(crate) use rename::refuse_clash;
pub(crate) use rename::{copy, rename};
pub(crate) use selection::select;
pub(crate) use store::store;
pub(crate) use walk::Source;

/// Values up to this size pass through memory in one piece. Larger ones are streamed.
const SMALL: u64 = 256 << 10;

/// The entry `name`, if there is one, and all entries under it. `sorted` is a wallet's list.
pub(crate) fn subtree<'l, 'w>(sorted: &'l [Entry<'w>], name: &[u8]) -> Vec<&'l Entry<'w>> {
    let itself = sorted.binary_search_by(|entry| entry.name().cmp(name));
    let itself = itself.ok().and_then(|index| sorted.get(index));
    let prefix = [name, b"/"].concat();
    let (_, rest) = sorted.split_at(sorted.partition_point(|entry| entry.name() < &prefix[..]));
    let below = (rest.iter()).take_while(|entry| entry.name().starts_with(&prefix));
    itself.into_iter().chain(below).collect()
}

/// Whether there is an entry `name` that is not a directory.
pub(crate) fn is_value(wallet: &Wallet, name: &[u8]) -> bool {
    (wallet.entry(name)).is_ok_and(|entry| entry.kind() != Kind::Directory)
}

/// `./file` and `dir/`, as a shell completes them, mean `file` and `dir`, unless an entry has
/// just that name.
pub(crate) fn meant<'n>(wallet: &Wallet, name: &'n [u8]) -> &'n [u8] {
    let unless_taken = |name: &'n [u8], shorter: Option<&'n [u8]>| {
        let shorter = shorter.filter(|rest| !rest.is_empty() && !wallet.contains(name));
        shorter.unwrap_or(name)
    };
    let name = unless_taken(name, name.strip_suffix(b"/"));
    unless_taken(name, name.strip_prefix(b"./"))
}

/// The directories above `name`, outermost first.
pub(crate) fn parents(name: &[u8]) -> impl Iterator<Item = &[u8]> {
    let slashes = (1..name.len()).filter(|&end| name[end] == b'/');
    slashes.map(|end| &name[..end])
}

/// Adds the directory entries that `name` lacks above it.
pub(crate) fn add_parents(transaction: &mut Transaction, name: &[u8]) -> Result<()> {
    for parent in parents(name) {
        check_replaceable(transaction, parent, true)?;
        if !transaction.contains(parent) {
            transaction.put(parent, Kind::Directory, std::io::empty())?;
        }
    }
    Ok(())
}

/// A directory in the place of a value would destroy the value, and a value in the place of a
/// directory would leave a tree that cannot be extracted.
pub(crate) fn check_replaceable(wallet: &Wallet, name: &[u8], by_directory: bool) -> Result<()> {
    if wallet.contains(name) && is_value(wallet, name) == by_directory {
        let is = if by_directory { "is not" } else { "is" };
        let name = escape(name);
        bail!("'{name}' {is} a directory in the wallet; rename it or remove it first");
    }
    Ok(())
}

/// The wallet's own files, by device and inode. They are neither stored nor overwritten.
pub(crate) struct WalletFiles(Vec<(u64, u64)>);

impl WalletFiles {
    pub(crate) fn of(wallet: &Wallet) -> Self {
        let paths = wallet.paths();
        let targets = paths.iter().map(fs::metadata);
        let links = paths.iter().map(fs::symlink_metadata);
        let found = targets.chain(links).flatten();
        Self(found.map(|file| (file.dev(), file.ino())).collect())
    }

    // The width of these fields differs between systems.
    #[allow(clippy::unnecessary_cast)]
    pub(crate) fn holds(&self, file: &rustix::fs::Stat) -> bool {
        self.0.contains(&(file.st_dev as u64, file.st_ino as u64))
    }
}
