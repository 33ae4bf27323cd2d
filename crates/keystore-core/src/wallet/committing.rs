//! Commits a level's changes together with its state, and brings its guard up to date before them.

use std::sync::Arc;

use super::Level;
use crate::error::{DamageKind, Error, Result};
use crate::format::BlockId;
use crate::format::envelope::{self, BlockType, Stamp};
use crate::format::state::Kept;
use crate::guard::{Findings, Update};
use crate::slots::SlotTable;
use crate::storage;

/// Pages that one commit stamps. Each takes 32 KiB of memory meanwhile.
const STAMPED_AT_ONCE: usize = 256;

impl Level {
    /// Commits the changes to the directory, and the slots of `table`.
    pub fn commit(&mut self, table: Option<&SlotTable>) -> Result<()> {
        self.disk().check()?;
        self.disk().check_undisturbed()?;
        self.values.remove_litter(&mut self.space)?;
        if let Some(table) = table {
            self.back_up_roster(&table.roster)?;
        }
        self.commit_as_it_is(table)
    }

    fn commit_as_it_is(&mut self, table: Option<&SlotTable>) -> Result<()> {
        let kept = self.kept();
        let Self { values, space, .. } = self;
        space.release_reserve();
        // On a full disk, what this transaction has dropped again makes room for the rest.
        storage::cut_free_tails(&values.context().disk, space)?;
        values.write_fresh(space)?;
        let (staged, mut images) = values.directory.stage(space)?;
        let (context, directory) = (values.context(), &values.directory);
        let update = Update {
            keys: &context.keys,
            zero_fill: context.zero_fill,
            chain: directory.digest(&staged),
            kept,
            replaced: directory.unstamped_among(&staged),
            table,
        };
        let (anchor, more) = self.anchor.next(update, space)?;
        images.extend(more);
        let targets = images.iter().map(|image| BlockId::in_wallet(image.target));
        let new_spares: Vec<BlockId> = targets.filter(|it| space.is_fresh(*it)).collect();
        storage::commit(&context.disk, space, images).inspect_err(|_| {
            new_spares.into_iter().for_each(|it| space.release(it));
        })?;
        values.directory.settle(staged);
        self.anchor = anchor;
        Ok(())
    }

    /// Must come before the first change. It mends what spares stand in for, and authenticates what
    /// older tools wrote, in commits of its own: whatever an interrupted change then leaves is known
    /// to be ours. Entries and handles stay as they are.
    pub fn settle(&mut self) -> Result<()> {
        self.settle_with(false)
    }

    /// With `force`, a block is mended even if its place seems to have gone to another use.
    pub fn settle_with(&mut self, force: bool) -> Result<()> {
        if self.is_settled {
            return Ok(());
        }
        self.disk().check()?;
        if !force {
            self.check_places()?;
        }
        // The caller's change is not made yet, so no error may call it saved.
        self.bring_up_to_date().map_err(|error| match error {
            Error::Unfinished { cause } => *cause,
            other => other,
        })?;
        self.is_settled = true;
        Ok(())
    }

    fn bring_up_to_date(&mut self) -> Result<()> {
        let (directory, findings) = (&self.values.directory, &self.findings);
        let unspared: Vec<u32> = directory.unspared_pages().map(|(page, _)| page).collect();
        let is_current = self.is_authenticated()
            && findings.mended.is_empty()
            && !findings.spares_wiped
            && self.kept() == self.anchor.kept();
        let mut batches = unspared.chunks(STAMPED_AT_ONCE);
        if !is_current {
            // Removing something from a wallet on a full disk must not wait for all its spares.
            match self.mend(batches.next().unwrap_or_default()) {
                Err(Error::DiskFull { .. }) if self.disk().check().is_ok() => {
                    return self.mend(&[]);
                }
                mended => mended?,
            }
        }
        let roster = Arc::clone(&self.anchor.roster.content);
        let stamped = batches.try_for_each(|batch| self.stamp(batch));
        match stamped.and_then(|()| match self.back_up_roster(&roster)? {
            true => self.commit_as_it_is(None),
            false => Ok(()),
        }) {
            Err(Error::DiskFull { .. }) => self.disk().check(),
            stamped => stamped,
        }
    }

    fn mend(&mut self, unspared: &[u32]) -> Result<()> {
        for &file in &self.headless {
            let header = self.anchor.header().map(|it| it.of_data_file(file));
            let start = BlockId { file, number: 0 };
            header.map_or(Ok(()), |header| self.disk().write(start, &*header))?;
        }
        let unsound: Vec<u32> = self.values.directory.unsound_pages().collect();
        let mut set_aside = Vec::new();
        let copied = self.leftovers.iter().try_for_each(|leftovers| {
            leftovers.set_aside(self.values.context(), &mut self.space, &mut set_aside)
        });
        copied
            .and_then(|()| self.stamp(&[&unsound, unspared].concat()))
            .inspect_err(|_| {
                set_aside
                    .iter()
                    .for_each(|block| self.space.release(*block))
            })?;
        if let Some(leftovers) = &mut self.leftovers {
            leftovers.settle(set_aside);
        }
        (self.findings, self.headless) = (Findings::default(), Vec::new());
        Ok(())
    }

    fn stamp(&mut self, pages: &[u32]) -> Result<()> {
        let touched = pages
            .iter()
            .try_for_each(|it| self.values.directory.touch(*it));
        (touched.and_then(|()| self.commit_as_it_is(None)))
            .inspect_err(|_| self.values.directory.untouch())
    }

    /// An older tool takes a zeroed block for a free one, and may have given it to another wallet.
    fn check_places(&self) -> Result<()> {
        let (place, directory) = (self.anchor.master.place, &self.values.directory);
        let master = self.anchor.is_displaced().then_some(place.block);
        for number in directory.unsound_pages().chain(master) {
            let Some(head) = self.disk().read_head(BlockId::in_wallet(number)) else {
                continue;
            };
            let is_anothers = match BlockType::of(&head) {
                // We give out no block that a spare names, so one that we wrote is merely stale.
                Some(_) if !Stamp::of(&head).is_blank() => false,
                Some(BlockType::Data) if self.kept() == Kept::Pages => true,
                // One flipped bit makes no other wallet's id.
                Some(_) => {
                    self.values.shares_files
                        && (envelope::wallet_id(&head) ^ place.wallet_id).count_ones() > 1
                }
                None => false,
            };
            if is_anothers {
                return Err(Error::corrupted(
                    DamageKind::Directory,
                    format!(
                        "block {number} must be mended, but seems to have gone to another use; \
                     salvage the wallet, or force the repair"
                    ),
                ));
            }
        }
        Ok(())
    }

    /// Writing the directory anew would drop runs and keys that salvage needs for the kept pages.
    pub fn check_nothing_is_hidden(&self) -> Result<()> {
        if self.kept() == Kept::Pages {
            return Err(Error::invalid(
                "the wallet keeps blocks with entries that its directory lacks; \
                 salvage them first, then force a repair",
            ));
        }
        Ok(())
    }

    /// Gives up the blocks that are kept though nothing refers to them, with the next commit.
    pub fn discard_leftovers(&mut self) {
        if let Some(leftovers) = &mut self.leftovers {
            leftovers.discard(&mut self.space);
        }
    }
}
