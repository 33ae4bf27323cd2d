//! Changes to entries, under the three writer's rules:
//!
//! 1. An entry's name is in the page of its first run, or an earlier one.
//! 2. An entry has at most one run in a page.
//! 3. No run outlives its entry, and a new id is above every other.
//!
//! A change that fails half done would leave the index and the pages apart, so it poisons the disk.
//! None of them writes, which makes that rare.

use std::mem;
use std::sync::Arc;

use super::fragments::{wrap_child, wrap_fragment};
use super::node::{AttributeRecord, Node, RunSummary};
use super::{Directory, Handle};
use crate::crypto::{Cipher, KeySet};
use crate::error::{DamageKind, Error, Result};
use crate::format::data::Fragment;
use crate::format::master::Place;
use crate::format::page::{CAPACITY, Name, Record, SMALLEST_RUN};
use crate::format::{BlockId, attributes};
use crate::metadata::{Attributes, Kind, now};
use crate::storage::Space;

/// Frees the block of a fragment that is gone.
pub(crate) type Release<'a> = &'a mut dyn FnMut(&mut Space, BlockId) -> Result<()>;

pub(super) fn expect_fit(fits: bool) -> Result<()> {
    if fits {
        Ok(())
    } else {
        Err(Error::corrupted(
            DamageKind::Directory,
            "another program changed the directory while it was open",
        ))
    }
}

impl Directory {
    pub(super) fn all_or_poison<T>(
        &mut self,
        change: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        change(self).inspect_err(|_| self.context().disk.poison())
    }

    pub fn new_id(&mut self) -> Result<u32> {
        let spent =
            || Error::invalid("the wallet has used up its entry ids; rekey it to renumber them");
        // The Ada tool needs one above the highest, and so may our own attribute record.
        self.last_id = self
            .last_id
            .checked_add(1)
            .filter(|id| *id < u32::MAX - 1)
            .ok_or_else(spent)?;
        Ok(self.last_id)
    }

    fn place_name(&mut self, name: &Name<'_>, spare: usize, space: &mut Space) -> Result<u32> {
        let home = self
            .chain
            .page_with_room((name.room() + spare).min(CAPACITY), space)?;
        expect_fit(self.chain.edit(home, |page| page.push_name(name))?)?;
        Ok(home)
    }

    /// Adds an empty entry. It cannot be found before [`Self::publish`].
    pub fn add(
        &mut self,
        id: u32,
        name: &[u8],
        kind: Kind,
        times: (u64, u64),
        space: &mut Space,
    ) -> Result<Handle> {
        let name = Name {
            id,
            kind: kind.code(),
            name,
            created: times.0,
            updated: times.1,
            size: 0,
        };
        let home = self.all_or_poison(|this| this.place_name(&name, SMALLEST_RUN, space))?;
        Ok(self.add_node(Node::new(name, home)))
    }

    /// Continues the entry's last run, or else starts one in a page that follows it.
    fn append_record(
        &mut self,
        handle: Handle,
        space: &mut Space,
        record: impl Fn(&Cipher, u32) -> Record,
    ) -> Result<()> {
        let context = Arc::clone(self.context());
        let node = &self[handle];
        let (id, mut number) = (node.id, node.runs.last().map_or(node.home, |run| run.page));
        let size = self.all_or_poison(|Self { chain, .. }| {
            loop {
                if chain.has_room(number, SMALLEST_RUN) {
                    let record = record(&context.keys.wrap, number);
                    if chain.edit(number, |page| page.push_record(id, &record))? {
                        return Ok(u64::from(record.size));
                    }
                }
                number = if number == chain.last {
                    chain.grow(space)?
                } else {
                    chain.last
                };
            }
        })?;
        let node = self.node_mut(handle);
        let end = node.stored() + size;
        match node.runs.last_mut().filter(|run| run.page == number) {
            Some(run) => {
                *run = RunSummary {
                    page: number,
                    count: run.count + 1,
                    end,
                }
            }
            None => node.runs.push(RunSummary {
                page: number,
                count: 1,
                end,
            }),
        }
        Ok(())
    }

    /// After changes to its fragments, [`Self::update`] must follow.
    pub fn append(&mut self, handle: Handle, fragment: &Fragment, space: &mut Space) -> Result<()> {
        self.node_mut(handle).irregular |= fragment.size > crate::limits::FRAGMENT;
        self.append_record(handle, space, |wrap, page| {
            wrap_fragment(wrap, page, fragment)
        })
    }

    /// Makes an empty entry of kind wallet point to its child.
    pub fn link_child(
        &mut self,
        handle: Handle,
        place: Place,
        outer: &KeySet,
        space: &mut Space,
    ) -> Result<()> {
        self.node_mut(handle).size_field = place.as_size();
        self.append_record(handle, space, |wrap, page| {
            wrap_child(wrap, page, place, outer)
        })
    }

    /// The run, and the position in it, of the fragment that starts at `offset`.
    fn locate(&self, handle: Handle, offset: u64) -> Result<(usize, usize)> {
        let node = &self[handle];
        let index = node.runs.partition_point(|run| run.end <= offset);
        let Some(run) = node.runs.get(index) else {
            return Ok((index, 0));
        };
        let mut end = node.run_start(index);
        let position = self.chain.read(run.page, |page| {
            let records = page.run(node.id).into_iter().flat_map(|run| run.records());
            let ends = records.map(|record| {
                end += u64::from(record.size);
                end
            });
            ends.take_while(|end| *end <= offset).count()
        })?;
        Ok((index, position))
    }

    /// Puts a fragment in the place of the one at its offset. Only the last may change in size.
    pub fn replace(&mut self, handle: Handle, old_size: usize, fragment: &Fragment) -> Result<()> {
        let (index, position) = self.locate(handle, fragment.offset)?;
        let (id, number) = (self[handle].id, self[handle].runs[index].page);
        let record = wrap_fragment(&self.context().keys.wrap, number, fragment);
        expect_fit(
            self.chain
                .edit(number, |page| page.replace_record(id, position, &record))?,
        )?;
        let run = &mut self.node_mut(handle).runs[index];
        run.end = run.end + fragment.size as u64 - old_size as u64;
        Ok(())
    }

    /// Keeps `keep` records of the first run with this id in a page, and releases the others.
    fn cut_run(
        &mut self,
        number: u32,
        id: u32,
        keep: usize,
        space: &mut Space,
        release: Release<'_>,
    ) -> Result<()> {
        self.chain.edit(number, |page| {
            let mut cut = page
                .run(id)
                .into_iter()
                .flat_map(|run| run.records())
                .skip(keep);
            cut.try_for_each(|record| release(space, record.block))?;
            drop(cut);
            page.cut_run(id, keep);
            Ok(())
        })??;
        self.chain.drop_if_empty(number, space)
    }

    /// Drops the fragments from `offset` on, where one starts.
    pub fn cut(
        &mut self,
        handle: Handle,
        offset: u64,
        space: &mut Space,
        release: Release<'_>,
    ) -> Result<()> {
        self.all_or_poison(|this| {
            let ((index, keep), id) = (this.locate(handle, offset)?, this[handle].id);
            for later in (index..this[handle].runs.len()).rev() {
                this.cut_run(
                    this[handle].runs[later].page,
                    id,
                    if later == index { keep } else { 0 },
                    space,
                    release,
                )?;
            }
            let runs = &mut this.node_mut(handle).runs;
            runs.truncate(index + usize::from(keep > 0));
            if let Some(run) = runs.get_mut(index) {
                *run = RunSummary {
                    page: run.page,
                    count: keep as u32,
                    end: offset,
                };
            }
            Ok(())
        })
    }

    /// Writes the entry's size and time to its page, and its attributes to their record.
    pub fn update(
        &mut self,
        handle: Handle,
        updated: u64,
        attributes: Option<Attributes>,
        space: &mut Space,
    ) -> Result<()> {
        let node = self.node_mut(handle);
        if node.kind != Kind::Wallet {
            node.size_field = node.stored();
        }
        node.updated = updated;
        if attributes.is_some() && updated == now() {
            // So that a change by the Ada tool within this second also voids the record.
            node.updated = updated.saturating_sub(1);
            node.created = node.created.min(node.updated);
        }
        self.all_or_poison(|this| {
            let node = &this.nodes[handle.0 as usize];
            expect_fit(
                this.chain
                    .edit(node.home, |page| page.replace_name(&node.as_name()))?,
            )?;
            match attributes {
                Some(attributes) => this.record_attributes(handle, attributes, space),
                None => this.drop_attributes(handle, space),
            }
        })
    }

    fn record_attributes(
        &mut self,
        handle: Handle,
        attributes: Attributes,
        space: &mut Space,
    ) -> Result<()> {
        let Node {
            created, updated, ..
        } = self[handle];
        let text = attributes::encode(self[handle].as_name().into(), attributes);
        let name = |id| Name {
            id,
            kind: Kind::Binary.code(),
            name: &text,
            created,
            updated,
            size: 0,
        };
        if let Some(record) = &mut self.nodes[handle.0 as usize].attributes
            && self
                .chain
                .edit(record.home, |page| page.replace_name(&name(record.id)))?
        {
            record.attributes = attributes;
            return Ok(());
        }
        self.drop_attributes(handle, space)?;
        // Its id is above its entry's, so the Ada tool never gives that id to another entry.
        let id = self.new_id()?;
        let home = self.place_name(&name(id), 0, space)?;
        self.node_mut(handle).attributes = Some(Box::new(AttributeRecord {
            attributes,
            id,
            home,
        }));
        Ok(())
    }

    fn drop_attributes(&mut self, handle: Handle, space: &mut Space) -> Result<()> {
        let Some(record) = self.node_mut(handle).attributes.take() else {
            return Ok(());
        };
        self.drop_name(record.home, record.id, space)
    }

    fn drop_name(&mut self, home: u32, id: u32, space: &mut Space) -> Result<()> {
        self.chain.edit(home, |page| page.remove_name(id))?;
        self.chain.drop_if_empty(home, space)
    }

    /// Drops the stray runs with this id, which a new place for its name could otherwise adopt.
    pub(super) fn drop_strays(
        &mut self,
        id: u32,
        space: &mut Space,
        release: Release<'_>,
    ) -> Result<()> {
        let strays: Vec<_> = self.strays.extract_if(.., |stray| stray.id == id).collect();
        strays
            .iter()
            .try_for_each(|stray| self.cut_run(stray.page, id, 0, space, release))
    }

    pub fn remove(
        &mut self,
        handle: Handle,
        space: &mut Space,
        release: Release<'_>,
    ) -> Result<()> {
        self.withdraw(handle);
        self.all_or_poison(|this| {
            let Node { id, home, .. } = this[handle];
            this.drop_strays(id, space, release)?;
            // From the end, so that each emptied page dirties only the one that goes next.
            for run in mem::take(&mut this.node_mut(handle).runs).iter().rev() {
                this.cut_run(run.page, id, 0, space, release)?;
            }
            this.drop_name(home, id, space)?;
            this.drop_attributes(handle, space)
        })?;
        let node = self.node_mut(handle);
        (node.id, node.name) = Default::default();
        self.vacant.push(handle);
        Ok(())
    }

    pub fn remove_litter(&mut self, space: &mut Space, release: Release<'_>) -> Result<()> {
        mem::take(&mut self.litter)
            .into_iter()
            .try_for_each(|handle| self.remove(handle, space, release))
    }

    pub fn remove_strays(&mut self, space: &mut Space, release: Release<'_>) -> Result<()> {
        let strays = mem::take(&mut self.strays);
        self.all_or_poison(|this| {
            strays
                .iter()
                .try_for_each(|stray| this.cut_run(stray.page, stray.id, 0, space, release))
        })
    }
}
