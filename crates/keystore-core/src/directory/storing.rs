//! Writes changed pages, each with its spare.

use std::sync::Arc;
use std::{iter, mem};

use hashbrown::HashMap;

use super::chain::{SPILL, Stored};
use super::{Context, Directory};
use crate::crypto::Tag;
use crate::crypto::lanes::LANES;
use crate::error::Result;
use crate::format::spare::Home;
use crate::format::{BLOCK, Block, BlockId, WALLET_FILE, page, state, tag_of};
use crate::storage::{Image, Space};

/// The live pages that a commit replaces, as they will be stored once it has happened.
#[derive(Default)]
pub(crate) struct Staged(HashMap<u32, Stored>);

impl Directory {
    /// Each page is given by its number and its spare's, and comes back as those two blocks.
    fn encode(&mut self, pages: &[[u32; 2]]) -> Vec<([Box<Block>; 2], Stored)> {
        let chain = &mut self.chain;
        let Context {
            keys, zero_fill, ..
        } = &*chain.context;
        let place = |&[number, spare]: &[u32; 2]| page::Placed {
            plain: chain.changed[&number].encode(keys.wallet_id, &mut chain.random, *zero_fill),
            number,
            spare,
        };
        let blocks = page::close(&mut Vec::from_iter(pages.iter().map(place)), keys);
        let with_spare = |(&[number, spare], block): (&[u32; 2], Box<Block>)| {
            let stored = Stored {
                tag: tag_of(&block),
                is_stamped: true,
                spare,
            };
            let copy = Home::page(keys.wallet_id, number).spare_of(&block);
            ([block, copy], stored)
        };
        iter::zip(pages, blocks).map(with_spare).collect()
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
        let pages = self.changed_pages().into_iter();
        let fresh = pages.filter(|(number, _)| space.is_fresh(BlockId::in_wallet(*number)));
        let fresh = Vec::from_iter(fresh.map(|(number, stored)| [number, stored.spare]));
        for group in fresh.chunks(LANES) {
            let encoded = self.encode(group);
            let blocks = encoded.iter().flat_map(|(blocks, _)| blocks);
            let placed = Vec::from_iter(iter::zip(group.as_flattened(), blocks));
            for extent in placed.chunk_by(|a, b| a.0 + 1 == *b.0) {
                let bytes = Vec::from_iter(extent.iter().map(|(_, block)| &block[..])).concat();
                (self.context().disk).write(BlockId::in_wallet(*extent[0].0), &bytes)?;
            }
            for (&[number, _], (_, stored)) in iter::zip(group, encoded) {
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
        let changed = self.changed_pages();
        let place = |(number, old): &(u32, Stored)| match old.spare {
            0 => Ok([*number, space.allocate(WALLET_FILE)?.number]),
            spare => Ok([*number, spare]),
        };
        let places = changed.iter().map(place).collect::<Result<Vec<_>>>()?;
        let encoded = Vec::from_iter(places.chunks(LANES).flat_map(|it| self.encode(it)));
        for ((number, old), (blocks, stored)) in iter::zip(changed, encoded) {
            let spare = stored.spare;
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
