//! Finds an entry's fragments and unwraps their keys.

use std::ops::Range;

use zeroize::Zeroizing;

use super::{Directory, Fault, Handle, Stray};
use crate::crypto::{Cipher, CipherKey, KeySet};
use crate::error::{DamageKind, Error, Result};
use crate::format::data::Fragment;
use crate::format::master::Place;
use crate::format::page::Record;
use crate::format::{BODY, BlockId, array_at, put};
use crate::metadata::Kind;
use crate::storage::Space;

const IV_THEN_KEY: [usize; 2] = [16, 32];
const KEY_THEN_IV: [usize; 2] = [32, 16];

pub(super) fn wrap_fragment(wrap: &Cipher, page: u32, fragment: &Fragment) -> Record {
    let mut record = Record {
        block: fragment.block,
        size: fragment.size as u16,
        wrapped: [0; 48],
    };
    put(
        &mut record.wrapped,
        0,
        &[&*fragment.key.iv, &*fragment.key.key],
    );
    wrap.wrap(page, &mut record.wrapped, &IV_THEN_KEY);
    record
}

pub(crate) fn wrap_child(wrap: &Cipher, page: u32, place: Place, outer: &KeySet) -> Record {
    let block = BlockId::in_wallet(place.block);
    let mut record = Record {
        block,
        size: BODY as u16,
        wrapped: array_at(outer.expose(), 0),
    };
    wrap.wrap(page, &mut record.wrapped, &KEY_THEN_IV);
    record
}

pub(crate) fn unwrap_fragment(
    wrap: &Cipher,
    page: u32,
    record: &Record,
    entry: u32,
    offset: u64,
) -> Fragment {
    let mut key = CipherKey::default();
    key.iv.copy_from_slice(&record.wrapped[..16]);
    key.key.copy_from_slice(&record.wrapped[16..]);
    wrap.decrypt(page, &mut *key.iv);
    wrap.decrypt(page, &mut *key.key);
    Fragment {
        block: record.block,
        entry,
        offset,
        size: record.size.into(),
        key,
    }
}

pub(crate) fn unwrap_child(wrap: &Cipher, page: u32, record: &Record) -> KeySet {
    let mut secret = Zeroizing::new(record.wrapped);
    wrap.unwrap(page, &mut *secret, &KEY_THEN_IV);
    KeySet::of_child(&secret)
}

/// The same record for another page.
pub(crate) fn rewrap(wrap: &Cipher, record: &Record, from: u32, to: u32, of_child: bool) -> Record {
    let (mut record, sizes) = (*record, if of_child { KEY_THEN_IV } else { IV_THEN_KEY });
    wrap.unwrap(from, &mut record.wrapped, &sizes);
    wrap.wrap(to, &mut record.wrapped, &sizes);
    record
}

impl Directory {
    fn unwrap_fragment(&self, page: u32, record: &Record, entry: u32, offset: u64) -> Fragment {
        unwrap_fragment(&self.context().keys.wrap, page, record, entry, offset)
    }

    /// Appends to `found` the fragments that hold bytes of `range`, until it has `limit`.
    /// The entry has no fault.
    pub fn fragments(
        &self,
        handle: Handle,
        range: Range<u64>,
        limit: usize,
        found: &mut Vec<Fragment>,
    ) -> Result<()> {
        let node = &self[handle];
        // Growing later would leave copies of keys behind.
        found.reserve_exact(
            limit
                .min(node.runs.len().saturating_mul(70))
                .saturating_sub(found.len()),
        );
        for index in node.runs.partition_point(|run| run.end <= range.start)..node.runs.len() {
            let (run, mut offset) = (node.runs[index], node.run_start(index));
            if offset >= range.end || found.len() >= limit {
                break;
            }
            // Who reads past the end of this page is likely to go on.
            if range.end > run.end {
                (self.chain).read_ahead(node.runs[index..].iter().map(|it| it.page));
            }
            let unchanged = self.chain.read(run.page, |page| {
                for record in page.run(node.id).iter().flat_map(|run| run.records()) {
                    let end = offset + u64::from(record.size);
                    if end.min(range.end) > offset.max(range.start) && found.len() < limit {
                        found.push(self.unwrap_fragment(run.page, &record, node.id, offset));
                    }
                    offset = end;
                }
                offset == run.end
            })?;
            if !unchanged {
                return Err(Error::damaged(
                    DamageKind::Directory,
                    &node.name,
                    "another program changed it while the wallet was open",
                ));
            }
        }
        Ok(())
    }

    /// The fragment that holds the byte at `offset`.
    pub fn fragment_at(&self, handle: Handle, offset: u64) -> Result<Option<Fragment>> {
        let mut found = Vec::new();
        self.fragments(handle, offset..offset + 1, 1, &mut found)?;
        Ok(found.first().cloned())
    }

    /// The pages that hold a run with this id, owned or stray, each once.
    fn pages_of(&self, id: u32, handle: Option<Handle>) -> Vec<u32> {
        let strays = self
            .strays
            .iter()
            .filter(|stray| stray.id == id)
            .map(|Stray { page, .. }| *page);
        let mut pages: Vec<u32> = strays
            .chain(
                handle
                    .iter()
                    .flat_map(|it| &self[*it].runs)
                    .map(|run| run.page),
            )
            .collect();
        pages.dedup();
        pages
    }

    /// Every fragment recorded under this id, whatever rules that breaks. Offsets are as if the
    /// fragments followed each other.
    pub fn loose_fragments(&self, id: u32, handle: Option<Handle>) -> Result<Vec<Fragment>> {
        let mut found: Vec<Fragment> = Vec::new();
        let mut pages = self.pages_of(id, handle);
        if handle.is_some_and(|handle| self[handle].fault == Some(Fault::Shuffled)) {
            self.unshuffle(id, &mut pages);
        }
        for number in pages {
            self.chain.read(number, |page| {
                for record in page
                    .runs()
                    .filter(|run| run.id == id)
                    .flat_map(|run| run.records())
                {
                    let offset = found.last().map_or(0, Fragment::end);
                    found.push(self.unwrap_fragment(number, &record, id, offset));
                }
            })?;
        }
        Ok(found)
    }

    /// Visits the blocks of an entry's own runs.
    pub fn each_block(
        &self,
        handle: Handle,
        mut visit: impl FnMut(BlockId) -> Result<()>,
    ) -> Result<()> {
        let node = &self[handle];
        node.runs.iter().try_for_each(|run| {
            self.chain.read(run.page, |page| {
                page.run(node.id)
                    .iter()
                    .flat_map(|run| run.records())
                    .try_for_each(|record| visit(record.block))
            })?
        })
    }

    /// Whether some of the entry's blocks are not committed yet.
    pub fn is_unsaved(&self, handle: Handle, space: &Space) -> bool {
        let mut pages = self[handle].runs.iter().map(|run| run.page);
        pages.any(|number| match self.chain.changed.get(&number) {
            Some(page) => (page.run(self[handle].id).iter())
                .flat_map(|run| run.records())
                .any(|record| space.is_fresh(record.block)),
            None => space.is_fresh(BlockId::in_wallet(number)),
        })
    }

    /// Where a child wallet is, and its outer set.
    pub fn child(&self, handle: Handle) -> Result<(Place, KeySet)> {
        let node = &self[handle];
        if node.kind != Kind::Wallet {
            return Err(Error::NotAChild {
                name: node.name.to_vec(),
            });
        }
        let missing = || {
            Error::damaged(
                DamageKind::Entry,
                &node.name,
                "the record of its master block is missing",
            )
        };
        let run = node
            .runs
            .iter()
            .find(|run| run.count > 0)
            .filter(|_| node.fault.is_none())
            .ok_or_else(missing)?;
        let record = self
            .chain
            .read(run.page, |page| page.run(node.id)?.records().next())?;
        let place = node.child_place();
        let record = record
            .filter(|record| record.block == BlockId::in_wallet(place.block))
            .ok_or_else(missing)?;
        let outer = unwrap_child(&self.context().keys.wrap, run.page, &record);
        Ok((place, outer))
    }
}
