//! Mends a wallet in place.

use hashbrown::HashMap;

use super::level::Tolerance;
use super::{Damage, Level, LockedWallet, Wallet};
use crate::error::Result;
use crate::metadata::Kind;
use crate::slots::WalletKeys;

/// What [`LockedWallet::repair`] may do besides mending from the spares.
#[derive(Debug, Default)]
#[must_use]
pub struct Repair<'a> {
    copy: Option<&'a Wallet>,
    force: bool,
}

impl<'a> Repair<'a> {
    /// Only mends from the spares.
    pub fn new() -> Self {
        Self::default()
    }

    /// Takes damaged values from a copy of the wallet, of any age, where each lost fragment is
    /// provably the same: by its key, or by a digest that survived.
    pub fn from_copy(self, copy: &'a Wallet) -> Self {
        Self {
            copy: Some(copy),
            ..self
        }
    }

    /// Gives up the [unaccounted blocks](crate::Condition::unaccounted_blocks), and whatever lies
    /// in the place of a block that must be mended.
    pub fn force(self, force: bool) -> Self {
        Self { force, ..self }
    }
}

impl LockedWallet {
    /// Mends the wallet's [faults](crate::Condition::faults), and authenticates it as it then reads,
    /// as any change does. Returns the names of the values that a copy restored.
    pub fn repair(&self, keys: &WalletKeys, repair: Repair<'_>) -> Result<Vec<Vec<u8>>> {
        let mut writable = self.with_options(|options| options.read_only(false));
        writable.options.tolerance = match repair.copy {
            Some(_) => Tolerance::Truncation,
            None => Tolerance::Mendable,
        };
        let mut wallet = writable.open(keys)?;
        if repair.force {
            wallet.level.discard_leftovers();
        }
        wallet.level.settle_with(repair.force)?;
        repair
            .copy
            .map_or(Ok(Vec::new()), |copy| wallet.restore_from(copy))
    }
}

impl Wallet {
    fn restore_from(&mut self, copy: &Self) -> Result<Vec<Vec<u8>>> {
        let (report, theirs) = (self.verify()?, copy.directory());
        // An id outlasts a rename, and a name outlasts a rekey.
        let by_id: HashMap<_, _> = theirs.handles().map(|it| (theirs[it].id, it)).collect();
        let (mut transaction, mut restored) = (self.transaction()?, Vec::new());
        for name in report.damaged().iter().map(Damage::name) {
            let own = transaction.directory().require(name)?;
            let Level { values, space, .. } = transaction.changing()?;
            let node = &values.directory[own];
            let candidates = [by_id.get(&node.id).copied(), theirs.find(name)];
            let is_value = node.kind != Kind::Wallet;
            for candidate in candidates.into_iter().flatten().filter(|_| is_value) {
                match values.restore(own, (&copy.level.values, candidate), space) {
                    Ok(()) => {
                        restored.push(name.to_vec());
                        break;
                    }
                    Err(error) => drop(Damage::of(name, error)?),
                }
            }
        }
        if !restored.is_empty() {
            transaction.commit()?;
        }
        Ok(restored)
    }
}
