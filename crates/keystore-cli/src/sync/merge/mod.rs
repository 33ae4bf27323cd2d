//! Joins two copies of a wallet, entry by entry.

mod conflicts;
mod decision;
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

/// What shows that an entry is as in the base.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Unchanged {
    ByValue,
    /// For a base that may be too early. A value that was changed and put back then counts as changed.
    ByValueAndTime,
}

impl Sessions {
    /// One transaction, which leaves child wallets alone and prints nothing.
    pub(crate) fn merge(&self, dry_run: bool, unchanged: Unchanged) -> Result<Plan> {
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
            unchanged,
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
    unchanged: Unchanged,
}

fn is_kind(wallet: &Wallet, name: &[u8], kind: Kind) -> bool {
    wallet.entry(name).is_ok_and(|entry| entry.kind() == kind)
}

/// The one item that all give.
fn agreed<T: PartialEq>(mut items: impl Iterator<Item = T>) -> Option<T> {
    items.next().filter(|first| items.all(|it| it == *first))
}
