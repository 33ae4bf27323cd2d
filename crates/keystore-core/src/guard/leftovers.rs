//! Accounts for the blocks that nothing refers to, before a writer may take them for free space.

use super::Anchor;
use super::remnants::{Remnant, is_superseded};
use crate::crypto::Tag;
use crate::directory::Context;
use crate::error::Result;
use crate::format::envelope::{self, BlockType, Stamp};
use crate::format::page::{self, CAPACITY, Page};
use crate::format::spare::{Home, Role};
use crate::format::state::Kept;
use crate::format::{Block, BlockId, WALLET_FILE, data, roster, tag_of};
use crate::storage::Space;
use crate::values::{Values, is_ours};

/// How far the directory can be trusted to know all that the wallet holds.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Trust {
    /// It is the one that the state names. Our own leftovers are then from an interrupted change.
    Authenticated,
    /// An older tool changed it since.
    OtherWriter,
    /// There is no state to ask.
    Unguarded,
    /// A spare stands in for a block, whose last content nobody knows.
    Damaged,
}

#[derive(Default)]
pub(crate) struct Leftovers {
    pub kept: Kept,
    /// The blocks that no writer may touch.
    pub blocks: Vec<BlockId>,
    /// Blocks that the next commit frees. Until then, stale spares tell what the state was.
    pub obsolete: Vec<BlockId>,
    /// The pages that count for [`Kept::Pages`], except those that are merely off the chain.
    pub(super) remnants: Vec<Remnant>,
    /// How many of the first remnants lie in the place of a page, and so must move before it is mended.
    displaced: usize,
}

/// The unclaimed blocks that are this wallet's, by kind.
#[derive(Default)]
struct Found {
    stranded: Vec<BlockId>,
    spares: Vec<(BlockId, Remnant)>,
    sealed: Vec<BlockId>,
    unsealed: Vec<BlockId>,
    /// What does not verify, in a file that seems to have no other wallet. A page off the chain may
    /// name a child all the same.
    others: Vec<BlockId>,
    junk: Vec<BlockId>,
}

struct Survey<'a> {
    values: &'a Values,
    context: &'a Context,
    anchor: &'a Anchor,
    space: &'a Space,
    /// Whether a block that we wrote can be more than the leftover of an interrupted change.
    ours_may_matter: bool,
    found: Found,
}

impl Survey<'_> {
    fn sort(&mut self, block: BlockId) -> Result<()> {
        let (context, shared) = (self.context, self.values.shares_files);
        let head = context.disk.read_head(block);
        let Some(head) = head.filter(|head| !envelope::is_unused(head)) else {
            return Ok(());
        };
        if let Some(home) = Home::named_by(&head, context.keys.wallet_id) {
            self.sort_spare(block, home);
            return Ok(());
        }
        let kind =
            BlockType::of(&head).filter(|_| envelope::wallet_id(&head) == context.keys.wallet_id);
        let list = match kind {
            Some(BlockType::Data) if shared && !is_ours(context, block)? => return Ok(()),
            Some(BlockType::Data) if data::is_sealed(&head) => &mut self.found.sealed,
            Some(BlockType::Data) => &mut self.found.unsealed,
            Some(BlockType::Directory) => return self.sort_page(block, Stamp::of(&head)),
            _ if roster::is_roster_block(&head) && self.anchor.header().is_some() => {
                &mut self.found.junk
            }
            _ if shared => return Ok(()),
            _ => &mut self.found.others,
        };
        list.push(block);
        Ok(())
    }

    fn sort_page(&mut self, block: BlockId, stamp: Stamp) -> Result<()> {
        let (context, number) = (self.context, block.number);
        let Ok(stored) = context.disk.read_block(number) else {
            return Ok(());
        };
        match Page::open(stored.clone(), &context.keys, number) {
            Ok(page) if page.room() < CAPACITY && (self.ours_may_matter || stamp.is_blank()) => {
                self.found.stranded.push(block)
            }
            Ok(_) => self.found.junk.push(block),
            Err(_) => {
                let remnant = Remnant { number, stored };
                if self.ours_may_matter && remnant.matters(context, self.space) {
                    self.found.spares.push((block, remnant));
                } else if !self.values.shares_files {
                    self.found.others.push(block);
                }
            }
        }
        Ok(())
    }

    fn sort_spare(&mut self, block: BlockId, home: Home) {
        let (context, directory, number) = (self.context, &self.values.directory, home.number);
        let is_ours = match home.role {
            Role::Header => self.anchor.header().is_some(),
            Role::Master => number == self.anchor.master.place.block,
            Role::Page => {
                let Some(stored) = context.disk.read_spare(block.number, home) else {
                    return;
                };
                let (current, remnant) =
                    (directory.stored_page(number), Remnant { number, stored });
                let follows_it = |page: &Block| {
                    !page::has_fitting_stamp(page, &context.keys)
                        && is_superseded(context, number, &remnant.stored, page)
                };
                if self.ours_may_matter
                    && remnant.matters(context, self.space)
                    && !current.as_deref().is_some_and(follows_it)
                {
                    return self.found.spares.push((block, remnant));
                }
                current.is_some() || Page::open(remnant.stored, &context.keys, number).is_ok()
            }
        };
        if is_ours {
            self.found.junk.push(block);
        } else if !self.values.shares_files {
            self.found.others.push(block);
        }
    }
}

/// Spares whose head is damaged. They still hold slots or names, and the stamp tells where.
fn mislabelled_spares<'a>(
    values: &'a Values,
    anchor: &Anchor,
) -> impl Iterator<Item = BlockId> + 'a {
    let directory = &values.directory;
    let pages = directory
        .unspared_pages()
        .filter(|(_, is_stamped)| *is_stamped);
    let pages = pages.filter_map(|(number, _)| directory.stored_page(number));
    let expected = pages.map(|page| (Stamp::of(&*page).spare, tag_of(&page)));
    let holds = |(at, tag): &(u32, Tag)| {
        (values.context().disk.read_block(*at)).is_ok_and(|it| tag_of(&it) == *tag)
    };
    let spares = expected.chain(anchor.stamped_spares()).filter(holds);
    spares.map(|(at, _)| BlockId::in_wallet(at))
}

impl Leftovers {
    /// Whether an older tool, or an interrupted writer, may have left something. The Ada tool adds
    /// blocks at the end of the file, and akt takes the lowest free one first.
    pub fn may_exist(context: &Context, space: &Space) -> Result<bool> {
        let lowest = space.unclaimed(WALLET_FILE).next();
        let head = lowest.and_then(|block| context.disk.read_head(block));
        Ok(head.is_some_and(|head| !envelope::is_unused(&head))
            || space.has_free_tail(&context.disk)?)
    }

    pub fn find(values: &Values, anchor: &Anchor, space: &Space, trust: Trust) -> Result<Self> {
        let context = values.context();
        let mut survey = Survey {
            values,
            context,
            anchor,
            space,
            ours_may_matter: trust != Trust::Authenticated || anchor.kept() == Kept::Pages,
            found: Found::default(),
        };
        space
            .unclaimed(WALLET_FILE)
            .try_for_each(|block| survey.sort(block))?;
        let mut found = survey.found;
        for block in mislabelled_spares(values, anchor).filter(|it| space.is_unclaimed(*it)) {
            found.others.retain(|other| *other != block);
            if !found.junk.contains(&block) {
                found.junk.push(block);
            }
        }

        let displaced = values.directory.unsound_pages().filter_map(|number| {
            let stored = context.disk.read_block(number).ok()?;
            Some(Remnant { number, stored }).filter(|it| it.matters(context, space))
        });
        let mut remnants: Vec<Remnant> = displaced.collect();
        let (displaced, mut blocks) = (remnants.len(), found.stranded);
        for (block, remnant) in found.spares {
            blocks.push(block);
            remnants.push(remnant);
        }
        let has_pages = displaced > 0 || !blocks.is_empty();
        let keeps_all = has_pages || trust == Trust::Damaged || anchor.kept() == Kept::Data;
        // The Ada tool leaves the blocks of whatever it removes.
        for (list, keep) in [
            (found.sealed, keeps_all || trust == Trust::Unguarded),
            (found.unsealed, keeps_all),
            (found.others, has_pages),
        ] {
            if keep { &mut blocks } else { &mut found.junk }.extend(list);
        }
        if has_pages {
            let data_files = context.disk.file_ids().filter(|id| *id != WALLET_FILE);
            let is_used = |block: &BlockId| {
                (context.disk.read_head(*block)).is_some_and(|it| !envelope::is_unused(&it))
            };
            let is_ours = |block: &BlockId| {
                is_used(block)
                    && (!values.shares_files || is_ours(context, *block).unwrap_or(false))
            };
            blocks.extend(
                data_files
                    .flat_map(|id| space.unclaimed(id))
                    .filter(is_ours),
            );
        }
        Ok(Self {
            kept: match blocks.len() {
                _ if has_pages => Kept::Pages,
                0 => Kept::Nothing,
                _ => Kept::Data,
            },
            blocks,
            obsolete: found.junk,
            remnants,
            displaced,
        })
    }

    /// Copies to fresh blocks the pages that mending is about to overwrite, and lists those blocks.
    pub fn set_aside(
        &self,
        context: &Context,
        space: &mut Space,
        copies: &mut Vec<BlockId>,
    ) -> Result<()> {
        self.remnants[..self.displaced]
            .iter()
            .try_for_each(|remnant| {
                let (block, home) = (
                    space.allocate(WALLET_FILE)?,
                    Home::page(context.keys.wallet_id, remnant.number),
                );
                copies.push(block);
                context.disk.write(block, &*home.spare_of(&remnant.stored))
            })
    }

    /// After the commit that made those copies count.
    pub fn settle(&mut self, set_aside: Vec<BlockId>) {
        self.blocks.extend(set_aside);
        self.obsolete.clear();
        self.displaced = 0;
    }

    /// Gives up the blocks that are kept, with the next commit.
    pub fn discard(&mut self, space: &mut Space) {
        self.blocks.iter().for_each(|block| space.release(*block));
        *self = Self {
            obsolete: std::mem::take(&mut self.obsolete),
            ..Self::default()
        };
    }
}
