//! One unlocked wallet of a file, the root or a child: its master block, values and free space.

use std::sync::Arc;

use super::OpenOptions;
use crate::crypto::Keys;
use crate::directory::{Context, Directory, Sources, Staged};
use crate::error::{DamageKind, Error, Result};
use crate::format::BlockId;
use crate::format::master::Place;
use crate::format::state::Kept;
use crate::guard::{self, Anchor, Findings, Leftovers, Masters, Trust};
use crate::slots::WalletKeys;
use crate::storage::{self, Disk, Headers, Space};
use crate::values::{Orphans, Values};

pub(super) struct Level {
    pub anchor: Anchor,
    pub values: Values,
    pub space: Space,
    pub findings: Findings,
    /// `None` while nothing has given a reason to look.
    pub leftovers: Option<Leftovers>,
    /// The data files whose header is to be written again.
    pub headless: Vec<u32>,
    /// Whether the guard has been brought up to date, as far as the disk had room.
    pub is_settled: bool,
    tolerance: Tolerance,
}

/// The damage that opening gets past.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Tolerance {
    /// What a spare makes good.
    Mendable,
    /// Also values that lie past the end of a file.
    Truncation,
    All,
}

/// A wallet whose master block and header are chosen, which takes no data file.
pub(super) struct Entrance {
    pub anchor: Anchor,
    pub findings: Findings,
    keys: Keys,
}

pub(super) fn context(disk: &Arc<Disk>, keys: Keys, options: &OpenOptions) -> Arc<Context> {
    Arc::new(Context {
        disk: Arc::clone(disk),
        keys,
        zero_fill: options.zero_fill,
        threads: options.thread_count(),
    })
}

impl Entrance {
    /// `headers` are given for the root wallet.
    pub fn read(
        disk: &Disk,
        (place, was_guarded): (Place, bool),
        headers: Option<&Headers>,
        credential: &WalletKeys,
        options: &OpenOptions,
    ) -> Result<Self> {
        disk.watch(BlockId::in_wallet(place.block))?;
        let (keys, mut findings) = (
            Keys::new(place.wallet_id, &credential.inner),
            Findings::default(),
        );
        let anchor = Anchor::read(
            disk,
            (&Masters::read(disk, place, was_guarded)?, headers),
            (credential, &keys),
            options.is_tolerant(),
            &mut findings,
        )?;
        Ok(Self {
            anchor,
            findings,
            keys,
        })
    }

    pub fn enter(self, disk: &Arc<Disk>, options: &OpenOptions) -> Result<Level> {
        let context = context(disk, self.keys, options);
        Level::load(
            &context,
            self.anchor,
            self.findings,
            options.tolerance,
            None,
        )
    }
}

/// The directory that these sources give, and the blocks that it uses.
fn read_values(
    context: &Arc<Context>,
    (anchor, sources): (&Anchor, &Sources),
    aborted: Option<&Space>,
    problems: Option<&mut Vec<String>>,
) -> Result<(Values, Space)> {
    let (mut space, master) = (Space::new(&context.disk)?, &anchor.master);
    for block in anchor
        .spares()
        .chain(anchor.roster_blocks())
        .chain([BlockId::in_wallet(master.place.block)])
    {
        space.claim(block);
    }
    let start = (master.first_page, sources);
    let directory = Directory::load(Arc::clone(context), start, &mut space, problems)?;
    match aborted {
        Some(aborted) => space.inherit_soiled(aborted),
        None => space.inherit_freed(&context.disk.unwiped),
    }
    Ok((Values::new(directory, master.place != Place::ROOT)?, space))
}

impl Level {
    /// `aborted` is the space of a transaction that is being undone.
    fn load(
        context: &Arc<Context>,
        anchor: Anchor,
        mut findings: Findings,
        tolerance: Tolerance,
        aborted: Option<&Space>,
    ) -> Result<Self> {
        let tolerant = tolerance == Tolerance::All;
        let mut sources = Sources {
            truncated: tolerance == Tolerance::Truncation,
            ..Sources::default()
        };
        let is_named = |values: &Values| {
            let state = anchor.state.as_ref();
            state.is_none_or(|it| it.chain == values.directory.digest(&Staged::default()))
        };
        let (values, space) = match read_values(context, (&anchor, &sources), aborted, None) {
            Ok((values, space)) if is_named(&values) => (values, space),
            as_it_stands => {
                let mix = "its directory blocks are from different versions of the file";
                match (
                    guard::choose_pages(context, &anchor, &mut findings)?,
                    as_it_stands,
                ) {
                    (Some(substitutes), _) => sources.substitutes = substitutes,
                    (None, Ok(_)) if tolerant => findings.problems.push(mix.into()),
                    (None, Err(_)) if tolerant => {}
                    (None, other) => {
                        return Err(other
                            .err()
                            .unwrap_or(Error::corrupted(DamageKind::MixedVersions, mix)));
                    }
                }
                let problems = tolerant.then_some(&mut findings.problems);
                read_values(context, (&anchor, &sources), aborted, problems)?
            }
        };
        let mut level = Self {
            anchor,
            values,
            space,
            findings,
            leftovers: None,
            headless: Vec::new(),
            is_settled: false,
            tolerance,
        };
        level.check_spares();
        if context.disk.hides_its_end && !level.is_authenticated() {
            let cause = "its last block cannot be read, and may hold an unfinished change";
            tolerant
                .then_some(())
                .ok_or(Error::corrupted(DamageKind::Unreadable, cause))?;
            level.findings.problems.push(cause.into());
        }
        if tolerant || level.should_look_for_leftovers()? {
            level.leftovers = Some(level.find_leftovers()?);
        }
        if tolerant && (level.kept() == Kept::Pages || level.values.directory.is_broken()) {
            level.add_remnants(sources)?;
        }
        Ok(level)
    }

    pub fn disk(&self) -> &Arc<Disk> {
        &self.values.context().disk
    }

    pub fn is_authenticated(&self) -> bool {
        let findings = &self.findings;
        self.anchor.state.is_some() && !findings.other_writer && findings.problems.is_empty()
    }

    pub fn check_strict(&self, options: &OpenOptions) -> Result<()> {
        if options.strict && !options.is_tolerant() && !self.is_authenticated() {
            let path = self.disk().paths().swap_remove(0);
            return Err(Error::Unauthenticated { path });
        }
        Ok(())
    }

    pub fn kept(&self) -> Kept {
        (self.leftovers.as_ref()).map_or(self.anchor.kept(), |it| it.kept)
    }

    fn check_spares(&mut self) {
        let (directory, anchor) = (&self.values.directory, &self.anchor);
        if anchor.state.is_none() {
            self.findings.other_writer |= directory.has_stamps();
        } else if anchor.spares().next().is_none() && !directory.has_spares() {
            self.findings.spares_wiped = true;
        } else if !self.findings.other_writer {
            let pages = directory.unspared_pages().filter(|(_, had_one)| *had_one);
            let pages = pages.map(|(number, _)| format!("directory block {number}"));
            let blocks = anchor.missing_spares().map(String::from).chain(pages);
            let fault = |block| format!("the spare of {block} is damaged or out of date");
            self.findings.mended.extend(blocks.map(fault));
        }
    }

    /// Looking reads the head of every block that is not ours to use, which most openings can skip.
    fn should_look_for_leftovers(&self) -> Result<bool> {
        let (context, kept) = (self.values.context(), self.anchor.kept());
        let is_unusual = !self.is_authenticated() || !self.findings.mended.is_empty();
        Ok(match self.anchor.state {
            _ if context.disk.is_writable() && (is_unusual || kept != Kept::Nothing) => true,
            None => false,
            Some(_) if is_unusual || kept == Kept::Pages => true,
            Some(_) => !self.values.shares_files && Leftovers::may_exist(context, &self.space)?,
        })
    }

    pub fn find_leftovers(&self) -> Result<Leftovers> {
        Leftovers::find(&self.values, &self.anchor, &self.space, self.trust())
    }

    fn trust(&self) -> Trust {
        let unsound = self.values.directory.unsound_pages().next().is_some();
        match &self.findings {
            findings if unsound || !findings.problems.is_empty() => Trust::Damaged,
            findings if findings.other_writer => Trust::OtherWriter,
            _ if self.anchor.state.is_none() => Trust::Unguarded,
            _ => Trust::Authenticated,
        }
    }

    /// For salvage: adds the entries of pages that are off the chain, set aside or damaged.
    fn add_remnants(&mut self, mut sources: Sources) -> Result<()> {
        let (context, anchor) = (self.values.context(), &self.anchor);
        let read = |sources: &Sources| {
            read_values(context, (anchor, sources), None, Some(&mut Vec::new()))
        };
        sources.stranded = true;
        let (values, space) = read(&sources)?;
        let rest = Leftovers::find(&values, anchor, &space, Trust::Damaged)?;
        let problems = &mut self.findings.problems;
        sources.remnants = guard::rebuild_remnants(&rest, &values.directory, space, problems);
        (self.values, self.space) = read(&sources)?;
        Ok(())
    }

    /// Learns which blocks are free, and wipes what an interrupted or `aborted` writer left in them.
    pub fn prepare_for_writing(&mut self, aborted: bool) -> Result<()> {
        let before =
            (self.leftovers.is_none() && self.values.shares_files).then(|| self.space.clone());
        self.set_leftovers_apart();
        // Beside locked wallets, only the survey shows whether any block of ours is left over.
        if self.values.survey(&mut self.space, Orphans::Keep)?
            && let Some(space) = before
        {
            self.space = space;
            self.leftovers = Some(self.find_leftovers()?);
            self.set_leftovers_apart();
            self.values.survey(&mut self.space, Orphans::Keep)?;
        }
        let disk = &self.values.context().disk;
        // Another tool may have added blocks after a dead journal, which is then no tail.
        if !aborted && (!self.is_authenticated() || self.space.has_free_tail(disk)?) {
            self.space.mark_free_soiled();
        }
        storage::tidy(disk, &mut self.space)?;
        let obsolete = self.leftovers.iter().flat_map(|it| &it.obsolete);
        obsolete.for_each(|block| self.space.release(*block));
        Ok(())
    }

    fn set_leftovers_apart(&mut self) {
        let is_authenticated = self.trust() == Trust::Authenticated;
        let Some(leftovers) = &mut self.leftovers else {
            return;
        };
        if is_authenticated {
            (leftovers.obsolete.drain(..)).for_each(|block| self.space.mark_soiled(block));
        }
        for block in leftovers.blocks.iter().chain(&leftovers.obsolete) {
            self.space.claim(*block);
        }
    }

    pub fn is_dirty(&self) -> bool {
        self.values.pending_bytes() > 0 || self.space.has_fresh()
    }

    /// Returns to the committed state, or poisons the disk if it cannot.
    pub fn reload(&mut self) {
        self.roll_back(&Arc::clone(self.values.context()));
    }

    /// The same, for when `values` may be under keys that were never committed.
    pub fn roll_back(&mut self, committed: &Arc<Context>) {
        let disk = self.disk();
        let reloaded = disk
            .check()
            .and_then(|()| disk.check_undisturbed())
            .and_then(|()| {
                let (anchor, findings) = (self.anchor.clone(), self.findings.clone());
                let mut level = Self::load(
                    committed,
                    anchor,
                    findings,
                    self.tolerance,
                    Some(&self.space),
                )?;
                level.findings.mended.sort();
                level.findings.mended.dedup();
                level.headless.clone_from(&self.headless);
                level.values.progress.clone_from(&self.values.progress);
                level.prepare_for_writing(true)?;
                Ok(level)
            });
        match reloaded {
            Ok(level) => *self = level,
            Err(_) => self.disk().poison(),
        }
    }
}
