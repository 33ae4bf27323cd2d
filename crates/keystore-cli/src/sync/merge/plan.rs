//! What a merge is to do to one wallet, and the doing of it.

use std::collections::BTreeMap;
use std::io::{self, Read};

use anyhow::Result;
use keystore_core::{Error, Metadata, Transaction, Wallet};

use super::history::HistoryPlan;
use super::version::SMALL;

/// What a merge does to one name, or has to say about it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Step {
    Add,
    Update,
    Delete,
    /// Their value is stored under this other name.
    KeepBoth(Vec<u8>),
    KeepChanged,
    TakeChanged,
    /// Both are child wallets, which take a merge of their own.
    LockedChild,
    /// Only theirs is a child wallet.
    MissingChild,
    /// Theirs is damaged.
    SkipDamaged,
}

impl Step {
    /// Whether our value goes.
    pub(super) fn gives_up(&self) -> bool {
        matches!(self, Self::Delete | Self::Update)
    }

    /// Where their value of `name` goes.
    pub(super) fn target<'a>(&'a self, name: &'a [u8]) -> Option<&'a [u8]> {
        match self {
            Self::Add | Self::Update | Self::TakeChanged => Some(name),
            Self::KeepBoth(spare) => Some(spare),
            _ => None,
        }
    }
}

#[derive(Default)]
pub(crate) struct Plan {
    pub(crate) steps: BTreeMap<Vec<u8>, Step>,
    pub(crate) damaged_here: Vec<Vec<u8>>,
    pub(crate) damaged_in_base: Vec<Vec<u8>>,
    /// Whether the other copy has slots that neither ours nor all bases have.
    pub(crate) slots_differ: bool,
    /// Whether the copies differ in an entry of which the bases give no one state.
    pub(crate) lacks_a_base: bool,
    /// Whether a value gets several names that neither copy gives it all of.
    pub(crate) doubles_a_value: bool,
    /// The names that one copy has given up, and whose value would otherwise be gone.
    pub(crate) last_copies: Vec<Vec<u8>>,
    pub(super) history: HistoryPlan,
}

impl Plan {
    pub(crate) fn gives_up_a_value(&self) -> bool {
        self.steps.values().any(Step::gives_up)
    }

    #[cfg(test)]
    pub(super) fn changes_something(&self) -> bool {
        let writes = |step: &Step| *step == Step::Delete || step.target(b"").is_some();
        self.steps.values().any(writes) || !self.history.is_empty()
    }

    pub(super) fn apply(&mut self, ours: &mut Transaction<'_>, theirs: &Wallet) -> Result<()> {
        self.history.apply(ours, theirs)?;
        for (name, step) in &self.steps {
            // It may have been purged just now.
            if *step == Step::Delete && ours.contains(name) {
                ours.remove(name)?;
            }
        }
        self.take_values(theirs, |name, metadata, value| {
            ours.put(name, metadata, value)
        })
    }

    /// Finds the damage that [`apply`](Self::apply) would.
    pub(super) fn rehearse(&mut self, theirs: &Wallet) -> Result<()> {
        self.take_values(theirs, |_, _, value| {
            io::copy(value, &mut io::sink())
                .map_err(|it| it.downcast().unwrap_or_else(Error::Input))
        })
    }

    /// A value that is new is first read here, so only here does its damage show.
    fn take_values(
        &mut self,
        theirs: &Wallet,
        mut put: impl FnMut(&[u8], Metadata, &mut (dyn Read + Send)) -> Result<u64, Error>,
    ) -> Result<()> {
        let (mut taken, mut damaged) = (Vec::new(), Vec::new());
        for (name, step) in &self.steps {
            if let Some(target) = step.target(name) {
                let entry = theirs.entry(name)?;
                taken.push((name, target, entry.metadata(), entry.size() <= SMALL));
            }
        }
        let names = taken.iter().filter(|(.., is_small)| *is_small);
        let mut small = theirs.get_many(names.map(|(name, ..)| name));
        for &(name, target, metadata, is_small) in &taken {
            let stored = match is_small.then(|| small.next()).flatten() {
                Some(value) => value.and_then(|it| put(target, metadata, &mut &it[..])),
                None => (theirs.reader(name)).and_then(|mut it| put(target, metadata, &mut it)),
            };
            match stored {
                Err(Error::Damaged { .. }) if self.steps[name] == Step::Add => {
                    damaged.push((name.clone(), Step::SkipDamaged));
                }
                stored => drop(stored?),
            }
        }
        drop(small);
        self.steps.extend(damaged);
        Ok(())
    }
}
