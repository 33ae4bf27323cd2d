//! Joins two copies of a wallet, entry by entry.

mod conflicts;
mod decision;
mod doubles;
mod entries;
mod history;
mod job;
mod past;
mod plan;
mod summary;
#[cfg(test)]
mod tests;
mod version;

use anyhow::Result;
use keystore_core::{Kind, Wallet};

use crate::access::unlock::Session;
pub(super) use conflicts::family_of;
pub(crate) use conflicts::unsettled;
pub(crate) use job::Job;
pub(super) use past::{Fork, Past};
pub(crate) use plan::{Plan, Step};
pub(crate) use summary::Summary;

/// The copies of one wallet, the root or a child.
pub(crate) struct Sessions {
    /// The only one that is written.
    pub ours: Session,
    pub theirs: Session,
    pub past: Past<Session>,
}

/// What a merge allows for. Each includes those before it.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(crate) enum Doubt {
    None,
    /// The base may be too early, so a value that was changed and put back counts as changed.
    Base,
    /// An earlier merge has given some value two names, and each copy may have given up one.
    Doubles,
}

impl Sessions {
    /// One transaction, which leaves child wallets alone and prints nothing.
    pub(crate) fn merge(&self, dry_run: bool, doubt: Doubt) -> Result<Plan> {
        let ours = if dry_run {
            self.ours.read()
        } else {
            self.ours.write()
        }?;
        let theirs = self.theirs.read()?;
        let copies = Copies {
            ours: &ours,
            theirs: &theirs,
            past: &self.past.map(Session::read)?,
            doubt,
        };
        let mut plan = copies.plan()?;
        if dry_run {
            plan.rehearse(&theirs)?;
        } else {
            let mut transaction = ours.into_transaction()?;
            plan.apply(&mut transaction, &theirs)?;
            transaction.commit()?;
        }
        Ok(plan)
    }
}

/// The open copies of one wallet, without its children.
#[derive(Clone, Copy)]
struct Copies<'a> {
    ours: &'a Wallet,
    theirs: &'a Wallet,
    past: &'a Past<Wallet>,
    doubt: Doubt,
}

fn is_kind(wallet: &Wallet, name: &[u8], kind: Kind) -> bool {
    wallet.entry(name).is_ok_and(|entry| entry.kind() == kind)
}

/// The one item that all give.
fn agreed<T: PartialEq>(mut items: impl Iterator<Item = T>) -> Option<T> {
    items.next().filter(|first| items.all(|it| it == *first))
}
