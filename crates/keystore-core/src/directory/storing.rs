//! Writes changed pages, each with its spare.

use std::sync::Arc;
use std::{iter, mem};

use hashbrown::HashMap;

use super::chain::{SPILL, Stored};
use super::{Context, Directory};
use crate::crypto::Tag;
use crate::error::Result;
use crate::format::spare::Home;
use crate::format::{BLOCK, Block, BlockId, WALLET_FILE, page, state, tag_of};
use crate::storage::{Image, Space};

/// The live pages that a commit replaces, as they will be stored once it has happened.
#[derive(Default)]
pub(crate) struct Staged(HashMap<u32, Stored>);

impl Directory {
    fn encode(&mut self, number: u32, spare: u32) -> ([Box<Block>; 2], Stored) {
        let chain = &mut self.chain;
        let Context {
            keys, zero_fill, ..
        } = &*chain.context;
        let plain = chain.changed[&number].encode(keys.wallet_id, &mut chain.random, *zero_fill);
        let block = page::close(plain, keys, number, spare);
        let stored = Stored {
            tag: tag_of(&block),
            is_stamped: true,
            spare,
        };
        let copy = Home::page(keys.wallet_id, number).spare_of(&block);
        ([block, copy], stored)
    }

    fn changed_pages(&self) -> Vec<(u32, Stored)> {
        let numbers = self.chain.changed.keys();
        let mut pages: Vec<_> = numbers
            .map(|it| (*it, self.chain.links[it].stored))
            .collect();
        pages.sort_unstable_by_key(|(number, _)| *number);
        pages
    }

    fn note_stored(&mut self, number: u32, stored: Stored) {
        (self.chain.links.entry(number)).and_modify(|link| link.stored = stored);
    }

    /// Writes the changed pages that nothing committed refers to. A failure loses nothing.
    pub fn write_fresh(&mut self, space: &Space) -> Result<()> {
        for (number, Stored { spare, .. }) in self.changed_pages() {
            if space.is_fresh(BlockId::in_wallet(number)) {
                let (blocks, stored) = self.encode(number, spare);
                for (at, block) in iter::zip([number, spare], blocks) {
                    self.context().disk.write(BlockId::in_wallet(at), &*block)?;
                }
                self.note_stored(number, stored);
                self.chain.changed.remove(&number);
            }
        }
        self.chain.spill_at = self.chain.changed.len() + SPILL;
        Ok(())
    }

    /// Keeps memory bounded while a large value is written.
    pub fn spill(&mut self, space: &Space) -> Result<()> {
        if self.chain.changed.len() >= self.chain.spill_at {
            self.write_fresh(space)
        } else {
            Ok(())
        }
    }

    /// The live pages that changed, and their spares; [`Self::write_fresh`] has dealt with the others.
    pub fn stage(&mut self, space: &mut Space) -> Result<(Staged, Vec<Image>)> {
        let (mut staged, mut images) = (Staged::default(), Vec::new());
        for (number, old) in self.changed_pages() {
            let spare = match old.spare {
                0 => space.allocate(WALLET_FILE)?.number,
                spare => spare,
            };
            let (blocks, stored) = self.encode(number, spare);
            let are_sound = [
                !self.chain.substitutes.contains_key(&number),
                old.spare != 0,
            ];
            for ((target, block), is_sound) in iter::zip([number, spare], blocks).zip(are_sound) {
                images.push(Image {
                    target,
                    block,
                    replaces: is_sound.then_some(old.tag),
                });
            }
            staged.0.insert(number, stored);
        }
        Ok((staged, images))
    }

    /// After the commit of what was staged.
    pub fn settle(&mut self, staged: Staged) {
        for (number, stored) in staged.0 {
            self.note_stored(number, stored);
            self.chain.substitutes.remove(&number);
        }
        for (number, page) in mem::take(&mut self.chain.changed) {
            self.chain.remember(number, Arc::new(page));
        }
        self.chain.spill_at = SPILL;
    }

    pub fn pending_bytes(&self) -> usize {
        self.chain.changed.len() * 2 * BLOCK
    }

    fn in_order(&self) -> impl Iterator<Item = (u32, &Stored)> {
        let link = |number| self.chain.links.get(&number).map(|link| (number, link));
        iter::successors(link(self.chain.first), move |(_, it)| link(it.next))
            .map(|(number, link)| (number, &link.stored))
    }

    /// What the state records of the chain. Every changed page is among the staged ones.
    pub fn digest(&self, staged: &Staged) -> Tag {
        let pages = self.in_order();
        let tags = pages.map(|(number, stored)| &staged.0.get(&number).unwrap_or(stored).tag);
        state::chain_digest(&self.context().keys.guard, tags)
    }

    /// The tags of the staged pages that had no stamp.
    pub fn unstamped_among(&self, staged: &Staged) -> Vec<Tag> {
        let replaced = |(it, old): &(u32, &Stored)| !old.is_stamped && staged.0.contains_key(it);
        let pages = self.in_order().filter(replaced);
        pages.map(|(_, stored)| stored.tag).collect()
    }

    pub fn has_stamps(&self) -> bool {
        self.in_order().any(|(_, stored)| stored.is_stamped)
    }

    pub fn has_spares(&self) -> bool {
        self.in_order().any(|(_, stored)| stored.spare != 0)
    }

    /// The pages that have no spare, and whether each is stamped, so that it once had one.
    pub fn unspared_pages(&self) -> impl Iterator<Item = (u32, bool)> {
        let unspared = self.in_order().filter(|(_, stored)| stored.spare == 0);
        unspared.map(|(number, stored)| (number, stored.is_stamped))
    }

    /// The pages whose own block was not read, because it is damaged or stale.
    pub fn unsound_pages(&self) -> impl Iterator<Item = u32> {
        self.chain.substitutes.keys().chain(&self.broken).copied()
    }

    /// One of the chain's pages, as it is stored.
    pub fn stored_page(&self, number: u32) -> Option<Box<Block>> {
        self.chain.links.get(&number)?;
        let substitute = self.chain.substitutes.get(&number).cloned();
        substitute.or_else(|| self.context().disk.read_block(number).ok())
    }

    /// Has the next commit write a page again as it is, which stamps it and gives it a spare.
    pub fn touch(&mut self, number: u32) -> Result<()> {
        self.chain.edit(number, |_| ())
    }

    /// Takes that back. Nothing else may have changed.
    pub fn untouch(&mut self) {
        self.chain.changed.clear();
    }
}
