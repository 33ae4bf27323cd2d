//! Which copy of each page counts, when the chain as it stands is not the one that the state names.

use hashbrown::{HashMap, HashSet};

use super::remnants::is_superseded;
use super::{Anchor, Findings};
use crate::crypto::{Keys, Tag};
use crate::directory::{Context, Substitutes};
use crate::error::Result;
use crate::format::envelope::{self, BlockType, Stamp};
use crate::format::page::{self, Page};
use crate::format::spare::{Home, Role};
use crate::format::state::{self, State};
use crate::format::{BLOCK, Block, WALLET_FILE, tag_of};

/// Chains that are tried against the state. Any number of stale pages takes one, and so does any
/// number of stale spares; only a mix of both takes more.
const MAX_CHAINS: usize = 256;

/// Pages that are searched for a flipped bit. Each takes 32,768 MACs.
const MAX_SEARCHES: usize = 8;

/// A copy of a page that verifies.
#[derive(Clone, Copy)]
struct Version {
    /// Where it was found.
    at: u32,
    tag: Tag,
    next: u32,
    stamp: Stamp,
    /// Whether the stamp fits, so that we wrote it last.
    is_ours: bool,
}

struct Copies<'a> {
    context: &'a Context,
    spares: HashMap<u32, Vec<Version>>,
    own: HashMap<u32, Option<Version>>,
    /// Pages in which one flipped bit was found.
    corrected: Substitutes,
    searches: usize,
}

impl<'a> Copies<'a> {
    fn find(context: &'a Context, with_spares: bool) -> Result<Self> {
        let mut copies = Self {
            context,
            spares: HashMap::new(),
            own: HashMap::new(),
            corrected: Substitutes::new(),
            searches: 0,
        };
        for (at, head) in context.disk.heads()?.take_while(|_| with_spares) {
            if let Some(home) = Home::named_by(&head, context.keys.wallet_id)
                && home.role == Role::Page
                && let Some(stored) = context.disk.read_spare(at, home)
                && let Some(version) = copies.verify(home.number, at, &stored)
            {
                copies.spares.entry(home.number).or_default().push(version);
            }
        }
        Ok(copies)
    }

    fn verify(&self, number: u32, at: u32, stored: &Block) -> Option<Version> {
        let (keys, stamp) = (&self.context.keys, Stamp::of(stored));
        Some(Version {
            at,
            tag: tag_of(stored),
            next: Page::open(Box::new(*stored), keys, number).ok()?.next(),
            stamp,
            is_ours: page::has_fitting_stamp(stored, keys),
        })
    }

    /// The page in its own place.
    fn own(&mut self, number: u32) -> Option<Version> {
        if let Some(known) = self.own.get(&number) {
            return *known;
        }
        let version = self
            .context
            .disk
            .read_block(number)
            .ok()
            .and_then(|stored| {
                self.verify(number, number, &stored)
                    .or_else(|| self.correct(number, stored))
            });
        *self.own.entry(number).or_insert(version)
    }

    /// Looks for a single flipped bit, in a page of which no spare is a copy. The MAC proves a find.
    fn correct(&mut self, number: u32, mut stored: Box<Block>) -> Option<Version> {
        let start = Home::page(self.context.keys.wallet_id, number).start();
        let wrong_bits = start.iter().zip(*stored).map(|(a, b)| (a ^ b).count_ones());
        let wrong_bits: u32 = wrong_bits.sum();
        let mut spares = self.spares.get(&number).into_iter().flatten();
        let is_copied = spares.any(|spare| {
            let same = |(a, b): &(u8, u8)| a == b;
            spare
                .tag
                .into_iter()
                .zip(tag_of(&stored))
                .filter(same)
                .count()
                >= 31
        });
        let Keys {
            directory,
            wallet_id,
            ..
        } = &self.context.keys;
        let is_malformed = envelope::open(
            &mut stored.clone(),
            directory,
            number,
            BlockType::Directory,
            *wallet_id,
        )
        .is_ok();
        if wrong_bits > 1 || is_copied || is_malformed || self.searches == MAX_SEARCHES {
            return None;
        }
        self.searches += 1;
        let suspects = if wrong_bits == 1 { start.len() } else { BLOCK };
        let version = (0..8 * suspects).find_map(|bit| {
            stored[bit / 8] ^= 1 << (bit % 8);
            self.verify(number, number, &stored).or_else(|| {
                stored[bit / 8] ^= 1 << (bit % 8);
                None
            })
        })?;
        self.corrected.insert(number, stored);
        Some(version)
    }

    fn stored(&self, number: u32, version: &Version) -> Option<Box<Block>> {
        let (disk, home) = (
            &self.context.disk,
            Home::page(self.context.keys.wallet_id, number),
        );
        match self.corrected.get(&number) {
            _ if version.at != number => disk.read_spare(version.at, home),
            Some(corrected) => Some(corrected.clone()),
            None => disk.read_block(number).ok(),
        }
    }

    /// The differing versions of a page, its own first.
    fn versions(&mut self, number: u32) -> Vec<Version> {
        let own = self.own(number);
        let spares = self.spares.get(&number).into_iter().flatten();
        let others = spares.filter(|spare| own.is_none_or(|own| own.tag != spare.tag));
        own.into_iter().chain(others.copied()).collect()
    }

    /// The chain that the state names. `choose` is told how many versions a page has, if several.
    fn try_chain(
        &mut self,
        (first, state): (u32, &State),
        mut choose: impl FnMut(usize) -> usize,
    ) -> Option<HashMap<u32, Version>> {
        let (mut chain, mut tags, mut number) = (HashMap::new(), Vec::new(), first);
        while number != 0 {
            let versions = self.versions(number);
            let index = if versions.len() > 1 {
                choose(versions.len())
            } else {
                0
            };
            let version = *versions.get(index)?;
            chain.try_insert(number, version).ok()?;
            tags.push(version.tag);
            number = version.next;
        }
        (state::chain_digest(&self.context.keys.guard, tags.iter()) == state.chain).then_some(chain)
    }

    fn guarded_chain(&mut self, start: (u32, &State)) -> Option<HashMap<u32, Version>> {
        if let Some(chain) = self.try_chain(start, |count| count - 1) {
            return Some(chain);
        }
        // Counts through the choices at each fork, the last fork fastest.
        let mut forks: Vec<(usize, usize)> = Vec::new();
        for _ in 0..MAX_CHAINS {
            let mut depth = 0;
            let found = self.try_chain(start, |count| {
                if depth == forks.len() {
                    forks.push((0, count));
                }
                depth += 1;
                forks[depth - 1].0
            });
            if found.is_some() {
                return found;
            }
            while forks
                .pop_if(|(choice, count)| *choice + 1 == *count)
                .is_some()
            {}
            forks.last_mut()?.0 += 1;
        }
        None
    }
}

/// The pages that count, and what they showed.
#[derive(Default)]
struct Choice {
    seen: HashSet<u32>,
    /// Each with the version that stands in for it.
    replaced: Vec<(u32, Version)>,
    other_writer: bool,
}

struct Judge<'a> {
    copies: Copies<'a>,
    state: Option<&'a State>,
    guarded: HashMap<u32, Version>,
}

impl Judge<'_> {
    /// `distrust_links` is for when following the pages of older tools has cut live ones off.
    fn is_stale(
        &self,
        number: u32,
        own: &Version,
        current: &Version,
        distrust_links: bool,
    ) -> bool {
        if own.tag == current.tag {
            return false;
        }
        if !own.stamp.is_blank() {
            return own.is_ours || own.stamp != current.stamp;
        }
        // Under `-z`, undoing our change can give the very page that we replaced.
        let was_written_again = || {
            let [own, current] = [own, current].map(|it| self.copies.stored(number, it));
            (own.zip(current))
                .is_some_and(|(own, it)| is_superseded(self.copies.context, number, &it, &own))
        };
        let was_replaced =
            (self.state).is_some_and(|it| it.replaced.contains(&state::abridge(&own.tag)));
        was_replaced && !was_written_again()
            || distrust_links && own.next != current.next && current.next != 0
    }

    fn follow(&mut self, first: u32, distrust_links: bool) -> Choice {
        let (mut choice, mut number) = (Choice::default(), first);
        while number != 0 && choice.seen.insert(number) {
            let current = self.guarded.get(&number).copied();
            let version = match (self.copies.own(number), current) {
                (Some(own), Some(it)) if self.is_stale(number, &own, &it, distrust_links) => it,
                (Some(version), _) | (None, Some(version)) => version,
                (None, None) => break,
            };
            choice.other_writer |=
                !version.is_ours && current.is_none_or(|it| it.tag != version.tag);
            if version.at != number || self.copies.corrected.contains_key(&number) {
                choice.replaced.push((number, version));
            }
            number = version.next;
        }
        choice
    }

    /// The Ada tool never unlinks a page, and akt wipes it, or lists it in a journal.
    fn cuts_pages_off(&self, choice: &Choice) -> bool {
        let unwiped = &self.copies.context.disk.unwiped;
        let is_freed =
            |page| (unwiped.iter()).any(|(file, it)| *file == WALLET_FILE && it.contains(page));
        (self.guarded.iter()).any(|(number, it)| {
            it.at == *number && !choice.seen.contains(number) && !is_freed(number)
        })
    }
}

/// The pages to read in place of those on the disk. `None` if the file is a mix of versions.
pub(crate) fn choose_pages(
    context: &Context,
    anchor: &Anchor,
    findings: &mut Findings,
) -> Result<Option<Substitutes>> {
    let (first, state) = (anchor.master.first_page, anchor.state.as_ref());
    let mut copies = Copies::find(context, state.is_some())?;
    let guarded = state.and_then(|state| copies.guarded_chain((first, state)));
    let is_lost = state.is_some() && guarded.is_none();
    let mut judge = Judge {
        copies,
        state,
        guarded: guarded.unwrap_or_default(),
    };
    let mut choice = judge.follow(first, false);
    if judge.cuts_pages_off(&choice) {
        choice = judge.follow(first, true);
    }
    if is_lost && !choice.other_writer {
        return Ok(None);
    }
    findings.other_writer |= choice.other_writer && state.is_some();
    let mut substitutes = Substitutes::new();
    for (number, version) in choice.replaced {
        let verifies = judge.copies.own(number).is_some() && version.at != number;
        let fault = if verifies { "out of date" } else { "damaged" };
        (findings.mended).push(format!("directory block {number} is {fault}"));
        substitutes.extend(judge.copies.stored(number, &version).map(|it| (number, it)));
    }
    Ok(Some(substitutes))
}
