//! Wallets within a wallet.

use std::sync::Arc;

use super::level::{self, Level};
use super::{LockedWallet, OpenOptions, Transaction, Wallet};
use crate::crypto::{KeySet, Random};
use crate::directory::Directory;
use crate::error::{Error, Result};
use crate::format::master::Place;
use crate::format::{BlockId, WALLET_FILE};
use crate::limits::MAX_CHILD_DEPTH;
use crate::metadata::Kind;
use crate::slots::{NewSlot, SlotTable, WalletKey};
use crate::storage::{Disk, Space};
use crate::values::Values;

pub(super) fn check_depth(depth: usize) -> Result<()> {
    if depth > MAX_CHILD_DEPTH {
        return Err(Error::invalid(format!(
            "child wallets nest {MAX_CHILD_DEPTH} deep at most"
        )));
    }
    Ok(())
}

/// The keys of a new child, with a fresh block for its master.
pub(super) fn new_table(options: &OpenOptions, space: &mut Space) -> Result<SlotTable> {
    let mut random = Random::new()?;
    // The Ada tool reads an id as a positive 32-bit integer.
    let wallet_id = random.within(2..=i32::MAX as u32 - 1);
    let place = Place {
        wallet_id,
        block: space.allocate(WALLET_FILE)?.number,
    };
    SlotTable::generate(
        place,
        None,
        WalletKey(KeySet::generate_for_child(&mut random)),
        options.kdf_limit,
    )
}

/// An empty wallet under the keys of `table`, whose master is made to point to it.
pub(super) fn new_values(
    disk: &Arc<Disk>,
    table: &mut SlotTable,
    options: &OpenOptions,
    space: &mut Space,
) -> Result<Values> {
    let place = table.master.place;
    let directory =
        Directory::create(level::context(disk, place, &table.inner, options), 0, space)?;
    table.master.first_page = directory.first_page();
    Values::new(directory, place != Place::ROOT)
}

/// Writes a new child's blocks, all of which are fresh.
pub(super) fn write_child(table: &SlotTable, values: &mut Values, space: &Space) -> Result<()> {
    values.prepare_commit(space)?;
    let context = values.context();
    context.disk.write(
        BlockId::in_wallet(table.master.place.block),
        &*table.master_block(context.zero_fill)?,
    )
}

impl Wallet {
    /// A child wallet, still locked. It shares this one's file lock, so drop this handle before
    /// opening the child, unless both are read-only.
    pub fn child(&self, name: impl AsRef<[u8]>) -> Result<LockedWallet> {
        let (place, outer) = self
            .directory()
            .child(self.directory().require(name.as_ref())?)?;
        let mut child = self
            .origin
            .with_options(|options| options.wallet_key(WalletKey(outer)));
        child
            .parents
            .push((self.keys.clone(), name.as_ref().to_vec()));
        check_depth(child.parents.len())?;
        Ok(LockedWallet {
            place,
            master: self.level.disk().read_block(place.block)?,
            ..child
        })
    }
}

impl Transaction<'_> {
    /// Adds an empty child wallet, which has its own keys and slots.
    pub fn add_child(&mut self, name: impl AsRef<[u8]>, slot: NewSlot<'_>) -> Result<()> {
        let (name, options) = (name.as_ref(), self.origin.options.clone());
        self.check_new_name(name)?;
        check_depth(self.origin.parents.len() + 1)?;
        let Level { values, space, .. } = self.level_mut();
        let mut table = new_table(&options, space)?;
        let added = table.add(slot).and_then(|()| {
            let mut child = new_values(&values.context().disk, &mut table, &options, space)?;
            write_child(&table, &mut child, space)?;
            values.put_child(
                name,
                Kind::Wallet.into(),
                table.master.place,
                &table.outer.0,
                space,
            )
        });
        let (master, page) = (table.master.place.block, table.master.first_page);
        if added.is_ok() {
            space.mark_foreign(BlockId::in_wallet(page));
        } else {
            [master, page]
                .into_iter()
                .filter(|number| *number != 0)
                .for_each(|it| space.release(BlockId::in_wallet(it)));
        }
        added.map(drop)
    }

    /// Removes a child wallet with all that it holds, and wipes its keys.
    ///
    /// Its other blocks cannot be told from those of other locked wallets. They are freed with the
    /// root's last child, or by a [`rekey`](Wallet::rekey) of the root and all its children.
    pub fn remove_child(&mut self, name: impl AsRef<[u8]>) -> Result<()> {
        let (handle, is_root) = (
            self.directory().require(name.as_ref())?,
            !self.origin.is_child(),
        );
        let master = match self.directory().child(handle) {
            Ok((place, _)) => Some(BlockId::in_wallet(place.block)),
            Err(Error::Damaged { .. }) => None,
            Err(error) => return Err(error),
        };
        let Level { values, space, .. } = self.level_mut();
        values.remove(handle, space)?;
        master.into_iter().for_each(|master| space.release(master));
        if is_root && !values.directory.has_children() {
            space.release_foreign();
        }
        Ok(())
    }
}
