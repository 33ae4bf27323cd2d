//! Which blocks are in use. The format has no free list, so this is rebuilt at every opening.

use std::mem;
use std::ops::Range;

use hashbrown::HashSet;

use super::Disk;
use super::bitset::BitSet;
use crate::error::{Error, Result};
use crate::format::{BLOCK, BlockId, WALLET_FILE};

/// Keeps block numbers, with a journal after them, clear of the end of `u32`.
pub(super) const MAX_BLOCKS: u32 = u32::MAX - (1 << 20);

#[derive(Clone, Default)]
pub(super) struct FileSpace {
    pub id: u32,
    /// The file's whole blocks when it was opened.
    length: u32,
    /// What must not be allocated: the committed state's blocks, and the fresh ones.
    pub taken: BitSet,
    /// Allocated by this transaction, so nothing committed refers to them.
    fresh: BitSet,
    /// Taken until the commit, and wiped after it.
    pub freed: BitSet,
    /// Free, but perhaps not blank.
    pub soiled: BitSet,
    /// Taken because they may belong to a locked wallet, or to another copy of this one.
    foreign: BitSet,
    /// No block below this is free.
    cursor: u32,
}

impl FileSpace {
    fn id_of(&self, number: u32) -> BlockId {
        BlockId {
            file: self.id,
            number,
        }
    }

    fn release(&mut self, number: u32) {
        self.foreign.remove(number);
        if self.fresh.remove(number) {
            self.taken.remove(number);
            self.soiled.insert(number);
            self.cursor = self.cursor.min(number);
        } else if self.taken.contains(number) {
            self.freed.insert(number);
        }
    }
}

#[derive(Clone)]
pub(crate) struct Space {
    /// The wallet file first.
    pub(super) files: Vec<FileSpace>,
    /// Referred to twice, or outside the files: never allocated, never freed.
    /// Only damage leads here, and the entry that is whole must not pay for the other's removal.
    disputed: HashSet<BlockId>,
    /// Never allocated, because a locked wallet has a spare for them.
    shunned: HashSet<BlockId>,
    /// Fresh blocks that are set aside for pages, the lowest last.
    reserve: Vec<BlockId>,
}

impl Space {
    /// With only the headers taken.
    pub fn new(disk: &Disk) -> Result<Self> {
        let mut files = Vec::new();
        for id in disk.file_ids() {
            let length = disk.whole_blocks(id)?;
            let mut file = FileSpace {
                id,
                length,
                ..FileSpace::default()
            };
            file.taken.insert(0);
            files.push(file);
        }
        Ok(Self {
            files,
            disputed: HashSet::new(),
            shunned: HashSet::new(),
            reserve: Vec::new(),
        })
    }

    fn file(&self, id: u32) -> Option<&FileSpace> {
        self.files.iter().find(|file| file.id == id)
    }

    fn file_mut(&mut self, id: u32) -> Option<&mut FileSpace> {
        self.files.iter_mut().find(|file| file.id == id)
    }

    pub fn has_file(&self, id: u32) -> bool {
        self.file(id).is_some()
    }

    /// Notes that the committed state refers to a block. False if no file has that block.
    #[inline]
    pub fn claim(&mut self, block: BlockId) -> bool {
        let file = self
            .file_mut(block.file)
            .filter(|file| block.number < file.length);
        let first = file.map(|file| file.taken.insert(block.number));
        if first != Some(true) {
            self.disputed.insert(block);
        }
        first.is_some()
    }

    /// Whether the committed state neither refers to the block nor has just freed it.
    pub fn is_unclaimed(&self, block: BlockId) -> bool {
        self.file(block.file).is_some_and(|file| {
            block.number < file.length
                && !file.taken.contains(block.number)
                && !file.soiled.contains(block.number)
        })
    }

    /// All such blocks of a file.
    pub fn unclaimed(&self, id: u32) -> impl Iterator<Item = BlockId> {
        let (mut next, length) = (0, self.file(id).map_or(0, |file| file.length));
        let free = std::iter::from_fn(move || {
            self.next_free(id, next..length)
                .inspect(|block| next = block.number + 1)
        });
        free.filter(|block| self.is_unclaimed(*block))
    }

    /// Leaves a block to others, unless it is known to be free.
    pub fn mark_foreign(&mut self, block: BlockId) {
        if let Some(file) = self
            .file_mut(block.file)
            .filter(|file| !file.soiled.contains(block.number))
        {
            file.taken.insert(block.number);
            file.foreign.insert(block.number);
        }
    }

    /// Keeps a block for the locked wallet whose spare names it. If it is damaged or stale, it can
    /// look free, or like one of our own leftovers.
    pub fn shun(&mut self, block: BlockId) {
        self.shunned.insert(block);
        if let Some(file) = self
            .file_mut(block.file)
            .filter(|it| block.number < it.length && !it.taken.contains(block.number))
        {
            file.soiled.remove(block.number);
            self.mark_foreign(block);
        }
    }

    /// Has a block wiped at the next tidying, if it is free and not blank then.
    pub fn mark_soiled(&mut self, block: BlockId) {
        if let Some(file) = self
            .file_mut(block.file)
            .filter(|file| !file.taken.contains(block.number))
        {
            file.soiled.insert(block.number);
        }
    }

    /// Does so for every free block.
    pub fn mark_free_soiled(&mut self) {
        for file in &mut self.files {
            for number in
                (0..file.length.max(file.taken.end())).filter(|n| !file.taken.contains(*n))
            {
                file.soiled.insert(number);
            }
        }
    }

    /// Does so for all that an aborted transaction may have written.
    pub fn inherit_soiled(&mut self, aborted: &Self) {
        for file in &aborted.files {
            for number in file.fresh.iter().chain(file.soiled.iter()) {
                self.mark_soiled(file.id_of(number));
            }
        }
    }

    /// Does so for the blocks that a recovered commit had freed.
    pub fn inherit_freed(&mut self, freed: &[(u32, Range<u32>)]) {
        for (id, range) in freed {
            let end = self.file(*id).map_or(0, |file| file.length.min(range.end));
            (range.start..end).for_each(|number| self.mark_soiled(BlockId { file: *id, number }));
        }
    }

    pub(super) fn freed(&self) -> Vec<(u32, Range<u32>)> {
        let mut freed: Vec<_> = self
            .files
            .iter()
            .flat_map(|file| file.freed.ranges().map(|range| (file.id, range)))
            .collect();
        freed.sort_by_key(|(id, _)| *id);
        freed
    }

    /// The first block among these numbers that is not taken.
    pub fn next_free(&self, id: u32, numbers: Range<u32>) -> Option<BlockId> {
        let file = self.file(id)?;
        Some(file.id_of(file.taken.next_absent(numbers.start)))
            .filter(|block| block.number < numbers.end)
    }

    /// Before a new survey, and outside any transaction.
    pub fn forget_foreign(&mut self) {
        self.shunned.clear();
        for file in &mut self.files {
            for number in mem::take(&mut file.foreign).iter() {
                file.taken.remove(number);
            }
            file.cursor = 0;
        }
    }

    /// The file for the next data blocks: the emptiest data file, if there are any.
    pub fn data_file(&self) -> u32 {
        let emptiest = self
            .files
            .iter()
            .skip(1)
            .min_by_key(|file| file.taken.len());
        emptiest.map_or(WALLET_FILE, |file| file.id)
    }

    /// The lowest free block, which may be past the end of the file.
    pub fn allocate(&mut self, id: u32) -> Result<BlockId> {
        let full = || Error::invalid("a wallet's file cannot grow past 16 TiB");
        let file = self
            .files
            .iter_mut()
            .find(|file| file.id == id)
            .ok_or_else(full)?;
        loop {
            let number = file.taken.next_absent(file.cursor);
            if number >= MAX_BLOCKS {
                return Err(full());
            }
            file.cursor = number + 1;
            let is_in =
                |set: &HashSet<BlockId>| !set.is_empty() && set.contains(&file.id_of(number));
            if !is_in(&self.disputed) && !is_in(&self.shunned) {
                file.taken.insert(number);
                file.fresh.insert(number);
                file.soiled.remove(number);
                return Ok(file.id_of(number));
            }
        }
    }

    pub fn allocate_page(&mut self) -> Result<BlockId> {
        self.reserve
            .pop()
            .map_or_else(|| self.allocate(WALLET_FILE), Ok)
    }

    /// Sets blocks aside for pages, if none are, up to a multiple of `alignment`. The data after them
    /// is then written in whole, aligned stretches, which the kernel handles faster.
    pub fn reserve_pages(&mut self, alignment: u32) -> Result<()> {
        // A page and its spare.
        if self.reserve.len() <= 2 {
            for _ in 0..alignment {
                let block = self.allocate(WALLET_FILE)?;
                self.reserve.insert(0, block);
                if (block.number + 1).is_multiple_of(alignment) {
                    break;
                }
            }
        }
        Ok(())
    }

    /// Must come before the commit.
    pub fn release_reserve(&mut self) {
        mem::take(&mut self.reserve)
            .into_iter()
            .for_each(|block| self.release(block));
    }

    /// The lowest free block, if it lies before this one.
    pub fn allocate_below(&mut self, limit: BlockId) -> Result<Option<BlockId>> {
        let hole = self
            .file(limit.file)
            .is_some_and(|file| file.taken.next_absent(file.cursor) < limit.number);
        hole.then(|| self.allocate(limit.file)).transpose()
    }

    /// A fresh block is free again at once; a committed one only after the commit.
    pub fn release(&mut self, block: BlockId) {
        if !self.disputed.contains(&block)
            && let Some(file) = self.file_mut(block.file)
        {
            file.release(block.number);
        }
    }

    /// For when no locked wallet is left.
    pub fn release_foreign(&mut self) {
        self.shunned.clear();
        for index in 0..self.files.len() {
            for number in mem::take(&mut self.files[index].foreign).iter() {
                self.release(self.files[index].id_of(number));
            }
        }
    }

    /// For when all of the root wallet is written anew: only its header and master block stay.
    pub fn release_committed(&mut self) {
        self.disputed.clear();
        for file in &mut self.files {
            let first = if file.id == WALLET_FILE { 2 } else { 1 };
            for number in file.taken.clone().iter().filter(|number| *number >= first) {
                if !file.fresh.contains(number) {
                    file.release(number);
                }
            }
        }
    }

    pub fn is_fresh(&self, block: BlockId) -> bool {
        self.file(block.file)
            .is_some_and(|file| file.fresh.contains(block.number))
    }

    /// Whether the block would lie past the end if the committed state left no holes in its file.
    pub fn is_in_tail(&self, block: BlockId) -> bool {
        self.file(block.file)
            .is_some_and(|file| block.number >= file.taken.len() - file.fresh.len())
    }

    /// Makes this transaction allocate `margin` blocks into the wallet file's tail, or beyond.
    pub fn allocate_in_tail(&mut self, margin: u32) {
        if let Some(file) = self.files.first_mut() {
            file.cursor = file.taken.len().saturating_add(margin);
        }
    }

    /// After the commit: fresh blocks are live, and freed ones free.
    pub(super) fn settle(&mut self) {
        for file in &mut self.files {
            for number in file.freed.iter() {
                file.taken.remove(number);
            }
            file.fresh = BitSet::default();
            file.cursor = 0;
        }
    }

    pub fn fresh_blocks(&self) -> u64 {
        self.files.iter().map(|it| u64::from(it.fresh.len())).sum()
    }

    pub fn has_fresh(&self) -> bool {
        self.files
            .iter()
            .any(|file| file.fresh.len() + file.soiled.len() > 0)
    }

    pub fn free_bytes(&self, disk: &Disk) -> Result<u64> {
        let taken: u64 = self
            .files
            .iter()
            .map(|file| u64::from(file.taken.len()))
            .sum();
        Ok(disk.total_length()?.saturating_sub(taken * BLOCK as u64))
    }

    pub fn foreign_blocks(&self) -> u64 {
        self.files
            .iter()
            .map(|file| u64::from(file.foreign.len()))
            .sum()
    }
}
