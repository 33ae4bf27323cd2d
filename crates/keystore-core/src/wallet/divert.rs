//! Takes a transaction to a new file, after another program has taken the old one.

use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use super::create::{Child, first_blocks};
use super::{Level, Transaction, Wallet, level};
use crate::crypto::Keys;
use crate::error::Result;
use crate::format::{BLOCK, BlockId};
use crate::metadata::Kind;
use crate::storage::{Disk, Files, Volume, creating};

impl Transaction<'_> {
    /// After [`Error::Replaced`](crate::Error::Replaced): goes on in a new wallet at `path`, which
    /// the same credentials open. The changes are still pending, and the old files are left alone.
    ///
    /// If the old files were only moved or lost their names, the new wallet is a whole copy. If
    /// they were overwritten, it has the values that can still be read, and no children. The names
    /// of unsaved values that it then lacks are returned.
    #[doc(hidden)]
    pub fn divert(&mut self, path: impl AsRef<Path>) -> Result<Vec<Vec<u8>>> {
        let (wallet, target) = (self.wallet_mut(), Files::new(path.as_ref(), None));
        wallet.check_writable()?;
        if wallet.level.disk().is_intact() {
            wallet.move_to_copy(target).map(|()| Vec::new())
        } else {
            wallet.move_to_empty(target)
        }
    }
}

impl Wallet {
    fn move_to_copy(&mut self, target: Files) -> Result<()> {
        self.copy_files(&target, None)?.publish()?;
        let (options, place) = (&self.origin.options, self.level.anchor.master.place);
        let mut disk = Disk::open(&target, options.access())?;
        disk.open_data_files(&target, &self.origin.info.header, None)?;
        disk.watch(BlockId::in_wallet(place.block))?;
        let keys = Keys::new(place.wallet_id, &self.keys.inner);
        let context = level::context(&Arc::new(disk), keys, options);
        self.level.values.directory.move_to(context);
        self.origin.volume = Arc::new(target);
        Ok(())
    }

    fn move_to_empty(&mut self, target: Files) -> Result<Vec<Vec<u8>>> {
        self.write_empty(&target)?;
        let mut origin = self.origin.clone();
        origin.volume = Arc::new(target);
        let (mut new, mut lost) = (origin.open(&self.keys)?, Vec::new());
        let (old, Level { values, space, .. }) = (&self.level, &mut new.level);
        for handle in self.directory().sorted() {
            let node = &self.directory()[handle];
            if node.kind != Kind::Wallet
                && let Err(error) = values.copy_from(&old.values, handle, space)
            {
                super::Damage::of(&node.name, error)?;
                if self.directory().is_unsaved(handle, &old.space) {
                    lost.push(node.name.to_vec());
                }
            }
        }
        new.level.is_settled = true;
        *self = new;
        Ok(lost)
    }

    /// This wallet and its parents, with no other entry. Slots are bound to the number of their
    /// master block, so each of those stays where it was.
    fn write_empty(&self, target: &Files) -> Result<()> {
        let origin = &self.origin;
        let keys = origin
            .parents
            .iter()
            .map(|(keys, _)| keys)
            .chain([&self.keys]);
        let anchors: Vec<_> = self.ancestors.iter().chain([&self.level.anchor]).collect();
        let is_free = |number: &u32| anchors.iter().all(|it| it.master.place.block != *number);
        let (mut numbers, draft) = ((1..).filter(is_free), target.draft(None)?);
        for (depth, (anchor, keys)) in anchors.iter().zip(keys).enumerate() {
            let mut table = anchor.table(keys, origin.options.kdf_limit);
            table.header.iter_mut().for_each(|it| it.data_files.clear());
            let child = anchors.get(depth + 1).map(|child| Child {
                name: &origin.parents[depth].1,
                place: child.master.place,
                outer: &child.outer.0,
            });
            let allocate = || Ok(numbers.next().unwrap_or_default());
            for (number, block) in first_blocks(&mut table, child, &origin.options, allocate)? {
                (draft.wallet_file())
                    .write_all_at(&*block, u64::from(number) * BLOCK as u64)
                    .map_err(|error| creating(target.path(), error))?;
            }
        }
        draft.publish()
    }
}
