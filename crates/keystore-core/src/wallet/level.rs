//! One unlocked wallet of a file, the root or a child: its master block, values and free space.

use std::sync::Arc;

use super::OpenOptions;
use crate::crypto::{InnerSets, Keys};
use crate::directory::{Context, Directory};
use crate::error::{Error, Result};
use crate::format::envelope::{self, BlockType};
use crate::format::master::{self, Master, Place};
use crate::format::{BODY, Block, BlockId, Flaw};
use crate::slots::{WalletKey, WalletKeys};
use crate::storage::{self, Disk, Image, Space};
use crate::values::{Orphans, Values};

pub(super) struct Level {
    pub master: Master,
    pub values: Values,
    pub space: Space,
}

/// With a list for `problems`, damage is noted there: each slot still has its own check.
pub(super) fn open_master(
    mut block: Box<Block>,
    outer: &WalletKey,
    place: Place,
    problems: Option<&mut Vec<String>>,
) -> Result<Master> {
    let keys = outer.0.block_keys();
    let flawed = |flaw: Flaw| Error::corrupted(format!("its master block {flaw}"));
    let stored_head = block[..envelope::HEAD].to_vec();
    if problems.is_some() {
        envelope::write_head(
            &mut block,
            BlockType::Master,
            BODY - envelope::HEAD,
            place.wallet_id,
        );
    }
    envelope::decrypt(
        &mut block,
        &keys,
        place.block,
        BlockType::Master,
        place.wallet_id,
    )
    .map_err(flawed)?;
    if !master::has_magic(&block) {
        return Err(Error::WalletKeyNeeded);
    }
    block[..envelope::HEAD].copy_from_slice(&stored_head);
    if let Err(flaw) = envelope::check(&block, &keys.mac.of(&block[..BODY])) {
        problems
            .ok_or_else(|| flawed(flaw))?
            .push(flawed(flaw).into_cause());
    }
    Master::decode(&block, &keys.cipher, place).map_err(flawed)
}

pub(super) fn context(
    disk: &Arc<Disk>,
    place: Place,
    inner: &InnerSets,
    options: &OpenOptions,
) -> Arc<Context> {
    let keys = Keys::new(place.wallet_id, inner);
    Arc::new(Context {
        disk: Arc::clone(disk),
        keys,
        zero_fill: options.zero_fill,
        threads: options.thread_count(),
    })
}

impl Level {
    pub fn open(
        disk: &Arc<Disk>,
        place: Place,
        keys: &WalletKeys,
        options: &OpenOptions,
        mut problems: Option<&mut Vec<String>>,
    ) -> Result<Self> {
        let master = match open_master(
            disk.read_block(place.block)?,
            &keys.outer,
            place,
            problems.as_deref_mut(),
        ) {
            Ok(master) if keys.fit(&master) => master,
            Ok(_) | Err(Error::WalletKeyNeeded) => return Err(Error::StaleKeys),
            Err(error) => return Err(error),
        };
        Self::load(context(disk, place, &keys.inner, options), master, problems)
    }

    fn load(
        context: Arc<Context>,
        master: Master,
        problems: Option<&mut Vec<String>>,
    ) -> Result<Self> {
        let mut space = Space::new(&context.disk)?;
        space.claim(BlockId::in_wallet(master.place.block));
        let directory = Directory::load(context, master.first_page, &mut space, problems)?;
        Ok(Self {
            values: Values::new(directory, master.place != Place::ROOT)?,
            master,
            space,
        })
    }

    pub fn disk(&self) -> &Arc<Disk> {
        &self.values.context().disk
    }

    /// Learns which blocks are free, and wipes what an interrupted or `aborted` writer left in them.
    pub fn prepare_for_writing(&mut self, aborted: Option<&Space>) -> Result<()> {
        let context = self.values.context();
        match aborted {
            Some(aborted) => self.space.inherit_soiled(aborted),
            None => self.space.inherit_freed(&context.disk.unwiped),
        }
        self.values.survey(&mut self.space, Orphans::Keep)?;
        if aborted.is_none() && self.space.has_free_tail(&context.disk)? {
            self.space.mark_free_soiled();
        }
        storage::tidy(&context.disk, &mut self.space)
    }

    pub fn is_dirty(&self) -> bool {
        self.values.pending_bytes() > 0 || self.space.has_fresh()
    }

    /// Commits the changes to the directory, together with `more`.
    pub fn commit(&mut self, more: Vec<Image>) -> Result<()> {
        self.disk().check()?;
        self.values.remove_litter(&mut self.space)?;
        // On a full disk, what this transaction has dropped again makes room for the rest.
        storage::cut_free_tails(self.disk(), &self.space)?;
        let mut images = self.values.prepare_commit(&self.space)?;
        images.extend(more);
        storage::commit(&self.values.context().disk, &mut self.space, images)?;
        self.values.directory.settle();
        Ok(())
    }

    /// Returns to the committed state, or poisons the disk if it cannot.
    pub fn reload(&mut self) {
        self.roll_back(Arc::clone(self.values.context()));
    }

    /// The same, for when `values` may be under keys that were never committed.
    pub fn roll_back(&mut self, committed: Arc<Context>) {
        let reloaded = self.disk().check().and_then(|()| {
            let mut level = Self::load(committed, self.master.clone(), None)?;
            level.values.progress.clone_from(&self.values.progress);
            level.prepare_for_writing(Some(&self.space))?;
            Ok(level)
        });
        match reloaded {
            Ok(level) => *self = level,
            Err(_) => self.disk().poison(),
        }
    }
}
