//! A wallet's master block, state and header as they are committed, and what the next commit makes of them.

use std::sync::Arc;

use super::header::{self, StoredHeader};
use super::{Findings, Masters, StoredRoster};
use crate::crypto::{Keys, Random, Tag};
use crate::error::{Error, Result};
use crate::format::envelope::{self, Stamp};
use crate::format::header::Header;
use crate::format::master::{Master, Slot};
use crate::format::roster::Roster;
use crate::format::spare::Home;
use crate::format::state::{self, Kept, State, Voucher};
use crate::format::{Block, BlockId, WALLET_FILE, tag_of};
use crate::limits::SLOTS;
use crate::slots::{SlotTable, WalletKey, WalletKeys};
use crate::storage::{Disk, Headers, Image, Space};

#[derive(Clone)]
pub(crate) struct Anchor {
    pub master: Master,
    pub outer: WalletKey,
    /// None in a wallet that has no guard.
    pub state: Option<State>,
    /// Which slots have a GPG record that we wrote.
    pub vouched: [bool; SLOTS],
    /// Kept so that a commit which changes no slot changes only the last sector and the tag.
    plain: Arc<Block>,
    /// The tag of the master block, unless that has to be mended.
    tag: Option<Tag>,
    /// Where a spare with the current content is, and its tag.
    spare: Option<(u32, Tag)>,
    /// None in a child.
    header: Option<StoredHeader>,
    /// Empty in a child.
    pub roster: StoredRoster,
}

/// What a commit records besides the directory.
pub(crate) struct Update<'a> {
    pub keys: &'a Keys,
    pub zero_fill: bool,
    pub chain: Tag,
    pub kept: Kept,
    /// The unstamped pages that this commit stamps.
    pub replaced: Vec<Tag>,
    /// New slots, or a new first page.
    pub table: Option<&'a SlotTable>,
}

impl Anchor {
    /// `headers` are the root wallet's own.
    pub fn read(
        disk: &Disk,
        (masters, headers): (&Masters, Option<&Headers>),
        keys: (&WalletKeys, &Keys),
        tolerant: bool,
        findings: &mut Findings,
    ) -> Result<Self> {
        let (version, state) = masters.choose(disk, keys, tolerant, findings)?;
        let (tag, is_own) = (tag_of(&version.plain), version.at == masters.place.block);
        let spare = match masters.spares.iter().find(|(_, it)| *it == masters.own) {
            _ if !is_own => Some(version.at),
            copy => copy.map(|(at, _)| *at),
        };
        let chosen = (&version.master, state.as_ref());
        let header = headers.map(|headers| header::choose(disk, headers, chosen, findings));
        let roster = header
            .as_ref()
            .map(|it| StoredRoster::read(disk, &it.header));
        let mut anchor = Self {
            header,
            roster: roster.unwrap_or_default(),
            master: version.master,
            outer: keys.0.outer.clone(),
            state,
            vouched: [false; SLOTS],
            plain: version.plain.into(),
            tag: is_own.then_some(tag),
            spare: spare.map(|at| (at, tag)),
        };
        anchor.vouched = std::array::from_fn(|index| {
            let recorded = anchor.state.as_ref().map(|state| state.records[index]);
            recorded.is_some() && recorded == anchor.voucher(index, keys.1)
        });
        Ok(anchor)
    }

    /// For a wallet that is not written yet.
    pub fn new(table: &SlotTable) -> Self {
        Self {
            roster: StoredRoster::default(),
            master: table.master.clone(),
            outer: table.outer.clone(),
            state: None,
            vouched: table.vouched,
            plain: Arc::new([0; _]),
            tag: None,
            spare: None,
            header: table.header.clone().map(|header| StoredHeader {
                header,
                tag: None,
                spare: None,
            }),
        }
    }

    /// The slots as they are, to be changed.
    pub fn table(&self, keys: &WalletKeys, kdf_limit: u32) -> SlotTable {
        SlotTable {
            master: self.master.clone(),
            header: self.header().cloned(),
            roster: Roster::clone(&self.roster.content),
            outer: self.outer.clone(),
            inner: keys.inner.clone(),
            vouched: self.vouched,
            kdf_limit,
        }
    }

    pub fn header(&self) -> Option<&Header> {
        self.header.as_ref().map(|stored| &stored.header)
    }

    /// Whether the state proves that the roster which the header names is the current one.
    pub fn vouches_for_roster(&self) -> bool {
        (self.header.as_ref().zip(self.state.as_ref()))
            .is_some_and(|(it, state)| it.is_named_by(state))
    }

    /// Whether an older tool has filled the place of the header's link to the roster.
    pub fn crowds_out_roster(&self) -> bool {
        !self.roster.content.members.is_empty() && self.header().is_some_and(|it| !it.fits(true))
    }

    pub fn roster_blocks(&self) -> impl Iterator<Item = BlockId> {
        self.roster.blocks.iter().copied().map(BlockId::in_wallet)
    }

    pub fn kept(&self) -> Kept {
        self.state.as_ref().map_or(Kept::Nothing, |it| it.kept)
    }

    /// The tag of the master block that counts.
    pub fn tag(&self) -> Tag {
        tag_of(&self.plain)
    }

    /// Whether a spare stands in for the master block.
    pub fn is_displaced(&self) -> bool {
        self.tag.is_none()
    }

    fn header_spare(&self) -> Option<(u32, Tag)> {
        self.header.as_ref()?.spare
    }

    pub fn spares(&self) -> impl Iterator<Item = BlockId> + use<> {
        let spares = self.spare.into_iter().chain(self.header_spare());
        spares.map(|(at, _)| BlockId::in_wallet(at))
    }

    /// Where the stamp says that the spares are, and the tags that they should have.
    pub fn stamped_spares(&self) -> impl Iterator<Item = (u32, Tag)> + use<> {
        let stamp = Stamp::of(&*self.plain);
        let header = self.state.as_ref().map(|state| (stamp.extra, state.header));
        header.into_iter().chain([(stamp.spare, self.tag())])
    }

    pub fn missing_spares(&self) -> impl Iterator<Item = &'static str> {
        let master = self.spare.is_none().then_some("its master block");
        let header = self.header.as_ref().filter(|it| it.spare.is_none());
        header.map(|_| "its header").into_iter().chain(master)
    }

    fn voucher(&self, index: usize, keys: &Keys) -> Option<Voucher> {
        let slot: &Slot = &self.master.slots[index];
        let record = self.header()?.gpg_record(slot.gpg_tag()?)?;
        Some(state::voucher(&keys.guard, slot.locked()?, &record.bytes))
    }

    /// The master block as it is stored.
    pub fn masters(&self) -> Masters {
        let mut stored = Box::new(*self.plain);
        envelope::encrypt(
            &mut stored,
            &self.outer.0.block_keys(),
            self.master.place.block,
        );
        Masters::of(self.master.place, stored)
    }

    /// The anchor after a commit, and the blocks that the commit must write for it.
    pub fn next(&self, update: Update<'_>, space: &mut Space) -> Result<(Self, Vec<Image>)> {
        let mut current = self.clone();
        // With a directory that is written anew the spares move too, so that the file can shrink.
        if update
            .table
            .is_some_and(|it| it.master.first_page != self.master.first_page)
        {
            self.spares().for_each(|spare| space.release(spare));
            current.spare = None;
            current
                .header
                .iter_mut()
                .for_each(|header| header.spare = None);
            current.roster.is_due = true;
        }
        let (next, images) = current.next_at(update, || Ok(space.allocate(WALLET_FILE)?.number))?;
        if next.roster.blocks != self.roster.blocks {
            self.roster_blocks().for_each(|block| space.release(block));
        }
        Ok((next, images))
    }

    /// The same, with `allocate` to give the places of new spares.
    pub fn next_at(
        &self,
        update: Update<'_>,
        mut allocate: impl FnMut() -> Result<u32>,
    ) -> Result<(Self, Vec<Image>)> {
        let (mut next, mut images) = (self.clone(), Vec::new());
        let mut plain = Box::new(*self.plain);
        if let Some(table) = update.table {
            let (outer, random) = (table.outer.0.block_keys(), &mut Random::new()?);
            plain = (table.master).encode(&outer.cipher, random, update.zero_fill);
            next = Self {
                spare: self.spare,
                roster: next.roster,
                ..Self::new(table)
            };
            next.roster.set(&table.roster);
            next.header
                .iter_mut()
                .for_each(|it| it.spare = self.header_spare());
        }
        if let Some(stored) = &mut next.header {
            let link = stored.header.roster;
            (next.roster).write(&mut stored.header, &mut images, &mut allocate)?;
            stored.tag.take_if(|_| stored.header.roster != link);
        }
        // Adds the images of a block and of its spare where they change, and returns the spare.
        let mut store = |home: Home, block: &Block, tag, spare: (u32, Option<Tag>)| {
            let copies = [
                (home.number, Box::new(*block), tag),
                (spare.0, home.spare_of(block), spare.1),
            ];
            for (target, block, replaces) in copies {
                if replaces != Some(tag_of(&block)) {
                    images.push(Image {
                        target,
                        block,
                        replaces,
                    });
                }
            }
            Some((spare.0, tag_of(block)))
        };
        let mut place = |spare: Option<(u32, Tag)>| match spare {
            Some((at, tag)) => Ok((at, Some(tag))),
            None => allocate().map(|at| (at, None)),
        };
        let is_current = |it: &StoredHeader| {
            it.header.was_guarded && it.tag.is_some() && it.tag == it.spare.map(|(_, tag)| tag)
        };
        if let Some(stored) = next.header.as_mut().filter(|it| !is_current(it)) {
            stored.header.was_guarded = true;
            let block = stored.header.encode().ok_or(Error::HeaderFull)?;
            let tag = self.header.as_ref().and_then(|old| old.tag);
            stored.spare = store(Home::HEADER, &block, tag, place(stored.spare)?);
            stored.tag = Some(tag_of(&block));
        }
        let spare = place(next.spare)?;
        let stamp = Stamp {
            spare: spare.0,
            extra: next.header_spare().map_or(0, |(at, _)| at),
        };
        stamp.write(&mut plain);
        let state = next.state_after(self, &plain, &update);
        state.encode(&mut plain, &update.keys.guard);

        let (outer, home) = (next.outer.0.block_keys(), Home::master(next.master.place));
        envelope::sign(&mut plain, &outer);
        next.plain = Arc::new(*plain);
        envelope::encrypt(&mut plain, &outer, home.number);
        next.spare = store(home, &plain, self.tag, spare);
        (next.tag, next.state) = (Some(tag_of(&plain)), Some(state));
        Ok((next, images))
    }

    fn state_after(&self, old: &Self, plain: &Block, update: &Update<'_>) -> State {
        let unguarded_master = old.tag.filter(|_| old.state.is_none());
        let replaced = (unguarded_master.iter().chain(&update.replaced)).map(state::abridge);
        let mut replaced = replaced.chain(old.state.iter().flat_map(|state| state.replaced));
        State {
            generation: old
                .state
                .as_ref()
                .map_or(1, |it| it.generation.saturating_add(1)),
            kept: update.kept,
            header: self.header_spare().map_or([0; 32], |(_, tag)| tag),
            slots: state::slots_digest(&update.keys.guard, plain),
            chain: update.chain,
            records: std::array::from_fn(|index| {
                let voucher = self.vouched[index].then(|| self.voucher(index, update.keys));
                voucher.flatten().unwrap_or_default()
            }),
            replaced: std::array::from_fn(|_| replaced.next().unwrap_or_default()),
        }
    }
}
