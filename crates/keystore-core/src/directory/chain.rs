//! The linked list of pages. Only changed pages and a few recent ones are held in memory.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use hashbrown::HashMap;

use crate::crypto::lanes::LANES;
use crate::crypto::{Keys, Random, Tag};
use crate::error::{DamageKind, Error, Result};
use crate::format::page::{CAPACITY, Page};
use crate::format::spare::Home;
use crate::format::{Block, BlockId, Flaw, tag_of};
use crate::pipeline::lock;
use crate::storage::{Disk, Space};

/// Changed pages that gather before the fresh ones among them are written out.
pub(super) const SPILL: usize = 256;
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

/// Stored pages to read in place of those on the disk, which are damaged or stale.
pub(crate) type Substitutes = HashMap<u32, Box<Block>>;

#[derive(Clone, Copy)]
pub(super) struct Link {
    previous: u32,
    pub next: u32,
    room: usize,
    pub stored: Stored,
}

/// A page as it was last read or written.
#[derive(Clone, Copy, Default)]
pub(super) struct Stored {
    pub tag: Tag,
    pub is_stamped: bool,
    /// Where its spare is, or is to be; 0 if it has none that equals it.
    pub spare: u32,
}

/// Pages join only at the end, so a page never comes to precede one that it followed.
pub(super) struct Chain {
    pub context: Arc<Context>,
    pub first: u32,
    pub last: u32,
    pub links: HashMap<u32, Link>,
    roomy: BTreeSet<u32>,
    pub changed: HashMap<u32, Page>,
    pub substitutes: Substitutes,
    pub spill_at: usize,
    recent: Mutex<Vec<Recent>>,
    pub random: Random,
}

pub(super) fn flawed(number: u32, flaw: Flaw) -> Error {
    Error::corrupted(
        DamageKind::Directory,
        format!("directory block {number} {flaw}"),
    )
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
            substitutes: Substitutes::new(),
            spill_at: SPILL,
            recent: Mutex::new(vec![None; CACHED]),
            random: Random::new()?,
        })
    }

    pub fn contains(&self, number: u32) -> bool {
        self.links.contains_key(&number)
    }

    /// The pages and their spares.
    pub fn blocks(&self) -> impl Iterator<Item = u32> {
        let pairs = self.links.iter().map(|(page, it)| [*page, it.stored.spare]);
        pairs.flatten().filter(|number| *number != 0)
    }

    /// Notes a page that follows the last one.
    pub fn link(&mut self, number: u32, room: usize, stored: Stored) {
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
                stored,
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
        let Context { disk, keys, .. } = &*self.context;
        let expected = self
            .links
            .get(&number)
            .map(|it| it.stored)
            .unwrap_or_default();
        let open = |block: Box<Block>| {
            if tag_of(&block) != expected.tag {
                return Err(flawed(number, "has changed since it was read"));
            }
            Page::open(block, keys, number).map_err(|flaw| flawed(number, flaw))
        };
        let own = self.substitutes.get(&number).cloned();
        let own = own.map_or_else(|| disk.read_block(number), Ok);
        own.and_then(open).or_else(|error| {
            let spare = disk.read_spare(expected.spare, Home::page(keys.wallet_id, number));
            spare.map_or(Err(error), open)
        })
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

    /// Unless the first of these pages is at hand, verifies it side by side with those after it.
    /// Whatever fails is left for [`Self::read`] to deal with.
    pub fn read_ahead(&self, numbers: impl Iterator<Item = u32>) {
        let (Context { disk, keys, .. }, mut blocks) = (&*self.context, Vec::new());
        for number in numbers.take(LANES) {
            let place = number as usize % CACHED;
            let is_at_hand = self.changed.contains_key(&number)
                || lock(&self.recent)[place]
                    .as_ref()
                    .is_some_and(|it| it.0 == number);
            let evicts_one = (blocks.iter()).any(|(other, _)| *other as usize % CACHED == place);
            if is_at_hand || evicts_one {
                break;
            }
            let expected = self.links.get(&number).map(|it| it.stored.tag);
            match disk.read_block(number) {
                Ok(block) if Some(tag_of(&block)) == expected => blocks.push((number, block)),
                _ => break,
            }
        }
        let numbers = Vec::from_iter(blocks.iter().map(|(number, _)| *number));
        if !numbers.is_empty() {
            for (number, page) in numbers.into_iter().zip(Page::open_many(blocks, keys)) {
                page.into_iter()
                    .for_each(|it| self.remember(number, Arc::new(it)));
            }
        }
    }

    pub fn remember(&self, number: u32, page: Arc<Page>) {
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
        let stored = Stored {
            spare: space.allocate_page()?.number,
            ..Stored::default()
        };
        if self.last != 0 {
            self.edit(self.last, |last| last.set_next(number))?;
        }
        self.changed.insert(number, Page::empty());
        self.link(number, CAPACITY, stored);
        Ok(number)
    }

    /// Unlinks and frees a page that holds nothing. The first stays: the master block names it.
    pub fn drop_if_empty(&mut self, number: u32, space: &mut Space) -> Result<()> {
        let empty = self
            .links
            .get(&number)
            .filter(|link| link.room == CAPACITY && number != self.first);
        let Some(&Link {
            previous,
            next,
            stored,
            ..
        }) = empty
        else {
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
        for number in [number, stored.spare].into_iter().filter(|it| *it != 0) {
            space.release(BlockId::in_wallet(number));
        }
        Ok(())
    }
}
