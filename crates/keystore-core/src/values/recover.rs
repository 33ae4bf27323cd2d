//! Reads what is left of a damaged value, one fragment at a time.

use std::io::{self, Read};
use std::slice;

use super::Values;
use super::batch::Batch;
use crate::directory::Handle;
use crate::error::Result;
use crate::format::BLOCK;
use crate::format::data::{self, Check, Fragment, MAX_UNSEALED_FRAGMENT};
use crate::limits::FRAGMENT;

/// The fragments that verify, in order, with zeros for the gaps between them.
pub(crate) struct Remains<'a> {
    values: &'a Values,
    fragments: Vec<Fragment>,
    /// Whether seals vouch for every offset, and no two fragments claim the same bytes.
    certain: bool,
    next: usize,
    position: u64,
    current: Batch,
}

impl Values {
    /// What is left of the value with this id. Its entry may be lost.
    pub fn remains(&self, id: u32, handle: Option<Handle>) -> Result<Remains<'_>> {
        let mut fragments = self.directory.loose_fragments(id, handle)?;
        let (mut certain, mut batch) = (true, Batch::default());
        // A gap cannot be larger than the files, whatever a block claims.
        let limit = self.context().disk.total_length()?.max(1 << 20);
        fragments.retain_mut(|fragment| {
            let sealed_offset = self.sealed_offset(fragment);
            fragment.offset = sealed_offset.unwrap_or(fragment.offset);
            let possible =
                (1..=MAX_UNSEALED_FRAGMENT).contains(&fragment.size) && fragment.offset < limit;
            let verifies = possible && self.read_one(fragment, &mut batch).is_ok();
            certain &= !verifies || sealed_offset.is_some();
            verifies
        });
        fragments.sort_by_key(|fragment| fragment.offset);
        // Two versions of a page can both name a block.
        fragments.dedup_by_key(|fragment| fragment.block);
        let count = fragments.len();
        fragments.dedup_by(|later, earlier| later.offset < earlier.end());
        certain &= fragments.len() == count;
        Ok(Remains {
            values: self,
            fragments,
            certain,
            next: 0,
            position: 0,
            current: batch,
        })
    }

    fn sealed_offset(&self, fragment: &Fragment) -> Option<u64> {
        let (context, mut block) = (self.context(), [0; BLOCK]);
        context
            .disk
            .read(fragment.block, slice::from_mut(&mut block))
            .ok()?;
        data::open_descriptor(&context.keys, fragment.block, &mut block).ok()?;
        data::is_sealed(&block).then(|| data::recorded_offset(&block))
    }

    pub(super) fn read_one(&self, fragment: &Fragment, batch: &mut Batch) -> Result<()> {
        batch.fragments.clear();
        batch.fragments.push(fragment.clone());
        batch.read(self.context(), Check::Block).map(drop)
    }
}

impl Remains<'_> {
    pub fn is_empty(&self) -> bool {
        self.fragments.is_empty()
    }

    /// Whether they look like a whole value, of which nothing else tells the size.
    pub fn seem_whole(&self) -> bool {
        let last = self.fragments.last().filter(|last| last.size < FRAGMENT);
        last.is_some_and(|last| self.are_all_of(last.end()))
    }

    /// Whether they are, provably, all of a value of this size.
    pub fn are_all_of(&self, size: u64) -> bool {
        let held: u64 = self
            .fragments
            .iter()
            .map(|fragment| fragment.size as u64)
            .sum();
        self.certain && held == size && self.fragments.last().is_some_and(|last| last.end() == size)
    }
}

impl Read for Remains<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Some(fragment) = self.fragments.get(self.next) else {
            return Ok(0);
        };
        let count = match self.position.checked_sub(fragment.offset) {
            None => io::repeat(0)
                .take(fragment.offset - self.position)
                .read(buffer)?,
            Some(at) => {
                if at == 0 {
                    self.values
                        .read_one(fragment, &mut self.current)
                        .map_err(io::Error::other)?;
                }
                (&self.current.plain[at as usize..fragment.size]).read(buffer)?
            }
        };
        self.position += count as u64;
        self.next += usize::from(self.position == fragment.end());
        Ok(count)
    }
}
