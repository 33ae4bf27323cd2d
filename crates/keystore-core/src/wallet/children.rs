//! Wallets within a wallet.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::create::first_blocks;
use super::level::{self, Level};
use super::{LockedWallet, OpenOptions, Transaction, Wallet};
use crate::crypto::{KeySet, Keys, Random};
use crate::directory::{Directory, Staged};
use crate::error::{Error, Result};
use crate::format::master::Place;
use crate::format::state::Kept;
use crate::format::{BlockId, WALLET_FILE};
use crate::guard::{Anchor, Masters, Update};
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

/// Below these an id is taken to be the Ada tool's, which counts them and so repeats them. That tool
/// reads an id as a positive 32-bit integer.
const RANDOM_IDS: RangeInclusive<u32> = 1 << 16..=i32::MAX as u32 - 128;

/// With new keys a child's id changes in its last seven bits alone. So sync can follow it under any name,
/// and still tells it from what a killed rekey leaves.
fn new_id(former: Option<u32>) -> Result<u32> {
    let mut random = Random::new()?;
    Ok(match former.filter(|id| RANDOM_IDS.contains(id)) {
        Some(former) => former ^ random.within(1..=127),
        None => random.within(RANDOM_IDS),
    })
}

/// New keys for a child, with a fresh block for its master.
pub(super) fn new_table(
    former_id: Option<u32>,
    options: &OpenOptions,
    space: &mut Space,
) -> Result<SlotTable> {
    let (mut random, wallet_id) = (Random::new()?, new_id(former_id)?);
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
    let keys = Keys::new(place.wallet_id, &table.inner);
    let directory = Directory::create(level::context(disk, keys, options), 0, space)?;
    table.master.first_page = directory.first_page();
    Values::new(directory, place != Place::ROOT)
}

/// Writes a new child's blocks, all of which are fresh.
pub(super) fn write_child(table: &SlotTable, values: &mut Values, space: &mut Space) -> Result<()> {
    values.write_fresh(space)?;
    let context = values.context();
    let update = Update {
        keys: &context.keys,
        zero_fill: context.zero_fill,
        chain: values.directory.digest(&Staged::default()),
        kept: Kept::Nothing,
        replaced: Vec::new(),
        table: Some(table),
    };
    let (_, images) = Anchor::new(table).next(update, space)?;
    (images.iter()).try_for_each(|it| {
        context
            .disk
            .write(BlockId::in_wallet(it.target), &*it.block)
    })
}

impl Wallet {
    /// A child wallet, still locked. It shares this one's file lock, so drop this handle before
    /// opening the child, unless both are read-only. On this thread, opening it before fails at once.
    ///
    /// ```
    /// use keystore_core::{Error, Kdf, NewSlot, Wallet};
    ///
    /// let mut parent = Wallet::in_memory("correct horse")?;
    /// let mut transaction = parent.transaction()?;
    /// transaction.add_child("work", NewSlot::password(b"battery staple", Kdf::default()))?;
    /// transaction.commit()?;
    ///
    /// let child = parent.child("work")?;
    /// let keys = child.derive_keys("battery staple")?;
    /// assert!(matches!(child.open(&keys), Err(Error::Busy { by_this_thread: true, .. })));
    /// drop(parent);
    /// assert!(child.open(&keys)?.is_empty());
    /// # Ok::<(), Error>(())
    /// ```
    pub fn child(&self, name: impl AsRef<[u8]>) -> Result<LockedWallet> {
        (self.level.disk().holder.iter()).for_each(|holder| holder.follow_this_thread());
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
            masters: self.child_masters(place)?,
            ..child
        })
    }

    pub(super) fn child_masters(&self, place: Place) -> Result<Masters> {
        Masters::read(self.level.disk(), place, self.info().header.was_guarded)
    }
}

impl Transaction<'_> {
    /// Adds an empty child wallet, which has its own keys and slots.
    pub fn add_child(&mut self, name: impl AsRef<[u8]>, slot: NewSlot<'_>) -> Result<()> {
        self.add_child_after(name.as_ref(), slot, None)
    }

    /// The same for one that stands for a child of another copy, and so gets an id like that one's.
    #[doc(hidden)]
    pub fn add_child_after(
        &mut self,
        name: &[u8],
        slot: NewSlot<'_>,
        former_id: Option<u32>,
    ) -> Result<()> {
        let options = self.origin.options.clone();
        self.check_new_name(name)?;
        check_depth(self.origin.parents.len() + 1)?;
        let Level { values, space, .. } = self.changing()?;
        let (mut table, mut others) = (new_table(former_id, &options, space)?, Vec::new());
        let place = table.master.place;
        let added = table.add(slot).and_then(|()| {
            let allocate = || {
                Ok(space
                    .allocate(WALLET_FILE)
                    .inspect(|it| others.push(*it))?
                    .number)
            };
            for (number, block) in first_blocks(&mut table, None, &options, allocate)? {
                (values.context().disk).write(BlockId::in_wallet(number), &*block)?;
            }
            values.put_child(name, Kind::Wallet.into(), place, &table.outer.0, space)
        });
        if added.is_ok() {
            others.into_iter().for_each(|it| space.mark_foreign(it));
        } else {
            others.push(BlockId::in_wallet(place.block));
            others.into_iter().for_each(|it| space.release(it));
        }
        added.and_then(|_| self.forbid_undo())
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
        let masters = match self.directory().child(handle) {
            Ok((place, _)) => match self.child_masters(place) {
                Ok(masters) => masters.numbers().collect(),
                Err(_) => vec![place.block],
            },
            Err(Error::Damaged { .. }) => Vec::new(),
            Err(error) => return Err(error),
        };
        // A page that is kept may name another child.
        let is_alone = is_root && self.level.kept() != Kept::Pages;
        let Level { values, space, .. } = self.changing()?;
        values.remove(handle, space)?;
        (masters.into_iter()).for_each(|number| space.release(BlockId::in_wallet(number)));
        if is_alone && !values.directory.has_children() {
            space.release_foreign();
        }
        self.forbid_undo()
    }
}
