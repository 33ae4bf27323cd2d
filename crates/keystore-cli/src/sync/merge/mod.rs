//! Joins two copies of a wallet, entry by entry.

mod conflicts;
mod decision;
mod entries;
mod files;
mod history;
mod job;
mod plan;
mod summary;
#[cfg(test)]
mod tests;
mod version;

use keystore_core::{Kind, Wallet};

pub(crate) use conflicts::unsettled;
pub(crate) use files::Files;
pub(crate) use job::{Child, Choice, Guide, Job, Sessions};
pub(crate) use plan::{Plan, Step};
pub(crate) use summary::Summary;

/// The open copies of one wallet, without its children.
#[derive(Clone, Copy)]
struct Copies<'a> {
    ours: &'a Wallet,
    theirs: &'a Wallet,
    /// The latest states that both descend from.
    bases: &'a [Wallet],
    /// See [`Guide::COMPARED_BLOCKS`].
    compared_blocks: u64,
}

fn is_kind(wallet: &Wallet, name: &[u8], kind: Kind) -> bool {
    wallet.entry(name).is_ok_and(|entry| entry.kind() == kind)
}

/// The one item that all give.
fn agreed<T: PartialEq>(mut items: impl Iterator<Item = T>) -> Option<T> {
    items.next().filter(|first| items.all(|it| it == *first))
}
