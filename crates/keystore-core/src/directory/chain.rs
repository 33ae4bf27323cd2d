//! The linked list of pages. Only changed pages and a few recent ones are held in memory.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use hashbrown::HashMap;

use crate::crypto::{Keys, Random};
use crate::error::{Error, Result};
use crate::format::page::{CAPACITY, Page};
use crate::format::{BLOCK, Block, BlockId, Flaw, envelope};
use crate::pipeline::lock;
use crate::storage::{Disk, Image, Space};

/// Changed pages that gather before the fresh ones among them are written out.
const SPILL: usize = 256;
const CACHED: usize = 256;

/// Less room than this is not worth another block in a journal.
const ROOMY: usize = 512;

/// What every layer of one unlocked wallet needs.
pub(crate) struct Context {
    pub disk: Arc<Disk>,
    pub keys: Keys,
    pub zero_fill: bool,
    pub threads: usize,
}

/// An unchanged page and its number.
type Recent = Option<(u32, Arc<Page>)>;

#[derive(Clone, Copy)]
struct Link {
    previous: u32,
    next: u32,
    room: usize,
}

/// Pages join only at the end, so a page never comes to precede one that it followed.
pub(super) struct Chain {
    pub context: Arc<Context>,
    pub first: u32,
    pub last: u32,
    links: HashMap<u32, Link>,
    roomy: BTreeSet<u32>,
    changed: HashMap<u32, Page>,
    spill_at: usize,
    recent: Mutex<Vec<Recent>>,
    random: Random,
}

pub(super) fn flawed(number: u32, flaw: Flaw) -> Error {
    Error::corrupted(format!("directory block {number} {flaw}"))
}

impl Chain {
    pub fn new(context: Arc<Context>) -> Result<Self> {
        Ok(Self {
            context,
            first: 0,
            last: 0,
            links: HashMap::new(),
            roomy: BTreeSet::new(),
            changed: HashMap::new(),
            spill_at: SPILL,
            recent: Mutex::new(vec![None; CACHED]),
            random: Random::new()?,
        })
    }

    pub fn contains(&self, number: u32) -> bool {
        self.links.contains_key(&number)
    }

    pub fn numbers(&self) -> impl Iterator<Item = u32> {
        self.links.keys().copied()
    }

    /// Notes a page that follows the last one.
    pub fn link(&mut self, number: u32, room: usize) {
        match self.links.get_mut(&self.last) {
            Some(last) => last.next = number,
            None => self.first = number,
        }
        self.links.insert(
            number,
            Link {
                previous: self.last,
                next: 0,
                room: 0,
            },
        );
        self.last = number;
        self.set_room(number, room);
    }

    fn set_room(&mut self, number: u32, room: usize) {
        let Some(link) = self.links.get_mut(&number) else {
            return;
        };
        match (link.room >= ROOMY, room >= ROOMY) {
            (false, true) => self.roomy.insert(number),
            (true, false) => self.roomy.remove(&number),
            _ => false,
        };
        link.room = room;
    }

    fn load(&self, number: u32) -> Result<Page> {
        let block = self.context.disk.read_block(number)?;
        Page::open(block, &self.context.keys, number).map_err(|flaw| flawed(number, flaw))
    }

    pub fn read<T>(&self, number: u32, visit: impl FnOnce(&Page) -> T) -> Result<T> {
        if let Some(page) = self.changed.get(&number) {
            return Ok(visit(page));
        }
        let cached = lock(&self.recent)[number as usize % CACHED].clone();
        let page = match cached {
            Some((found, page)) if found == number => page,
            _ => {
                let page = Arc::new(self.load(number)?);
                self.remember(number, Arc::clone(&page));
                page
            }
        };
        Ok(visit(&page))
    }

    fn remember(&self, number: u32, page: Arc<Page>) {
        lock(&self.recent)[number as usize % CACHED] = Some((number, page));
    }

    fn forget(&self, number: u32) -> Option<Arc<Page>> {
        lock(&self.recent)[number as usize % CACHED]
            .take_if(|(found, _)| *found == number)
            .map(|(_, page)| page)
    }

    pub fn edit<T>(&mut self, number: u32, change: impl FnOnce(&mut Page) -> T) -> Result<T> {
        let page = match self.changed.get_mut(&number) {
            Some(page) => page,
            None => {
                let page = self
                    .forget(number)
                    .map_or_else(|| self.load(number), |page| Ok(Arc::unwrap_or_clone(page)))?;
                self.changed.entry(number).or_insert(page)
            }
        };
        let result = change(page);
        let room = page.room();
        self.set_room(number, room);
        Ok(result)
    }

    pub fn has_room(&self, number: u32, needed: usize) -> bool {
        self.links
            .get(&number)
            .is_some_and(|link| link.room >= needed)
    }

    /// Some page with this much room. The search is bounded, so its cost does not grow.
    pub fn page_with_room(&mut self, needed: usize, space: &mut Space) -> Result<u32> {
        let found = self
            .roomy
            .iter()
            .take(8)
            .chain([&self.last])
            .copied()
            .find(|it| self.has_room(*it, needed));
        found.map_or_else(|| self.grow(space), Ok)
    }

    /// Adds an empty page at the end.
    pub fn grow(&mut self, space: &mut Space) -> Result<u32> {
        let number = space.allocate_page()?.number;
        if self.last != 0 {
            self.edit(self.last, |last| last.set_next(number))?;
        }
        self.changed.insert(number, Page::empty());
        self.link(number, CAPACITY);
        Ok(number)
    }

    /// Unlinks and frees a page that holds nothing. The first stays: the master block names it.
    pub fn drop_if_empty(&mut self, number: u32, space: &mut Space) -> Result<()> {
        let empty = self
            .links
            .get(&number)
            .filter(|link| link.room == CAPACITY && number != self.first);
        let Some(&Link { previous, next, .. }) = empty else {
            return Ok(());
        };
        self.edit(previous, |page| page.set_next(next))?;
        self.links
            .entry(previous)
            .and_modify(|link| link.next = next);
        self.links
            .entry(next)
            .and_modify(|link| link.previous = previous);
        if self.last == number {
            self.last = previous;
        }
        self.links.remove(&number);
        self.roomy.remove(&number);
        self.changed.remove(&number);
        self.forget(number);
        space.release(BlockId::in_wallet(number));
        Ok(())
    }

    fn stored(&mut self, number: u32) -> Box<Block> {
        let Context {
            keys, zero_fill, ..
        } = &*self.context;
        let mut block = self.changed[&number].encode(keys.wallet_id, &mut self.random, *zero_fill);
        envelope::close(&mut block, &keys.directory, number);
        block
    }

    fn changed_numbers(&self) -> Vec<u32> {
        let mut numbers: Vec<u32> = self.changed.keys().copied().collect();
        numbers.sort_unstable();
        numbers
    }

    /// Writes the changed pages that nothing committed refers to. A failure loses nothing.
    pub fn write_fresh(&mut self, space: &Space) -> Result<()> {
        for number in self.changed_numbers() {
            let block = BlockId::in_wallet(number);
            if space.is_fresh(block) {
                let stored = self.stored(number);
                self.context.disk.write(block, &*stored)?;
                self.changed.remove(&number);
            }
        }
        self.spill_at = self.changed.len() + SPILL;
        Ok(())
    }

    /// Keeps memory bounded while a large value is written.
    pub fn spill(&mut self, space: &Space) -> Result<()> {
        if self.changed.len() >= self.spill_at {
            self.write_fresh(space)
        } else {
            Ok(())
        }
    }

    /// The live pages that changed; [`Self::write_fresh`] has dealt with the others.
    pub fn images(&mut self) -> Vec<Image> {
        self.changed_numbers()
            .into_iter()
            .map(|number| (number, self.stored(number)))
            .collect()
    }

    pub fn settle(&mut self) {
        for (number, page) in std::mem::take(&mut self.changed) {
            self.remember(number, Arc::new(page));
        }
        self.spill_at = SPILL;
    }

    pub fn pending_bytes(&self) -> usize {
        self.changed.len() * BLOCK
    }
}
