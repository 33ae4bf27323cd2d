//! Fills a replica with a snapshot's blocks.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::{Mutex, PoisonError};

use anyhow::Result;
use keystore_core::LockedWallet;
use keystore_core::replica::Replica;

use super::archive::damaged;
use super::snapshot::Reach;
use super::survey::leaf_digest;
use super::{Archive, Changes, Snapshot, Survey, workers};
use crate::sync::format::{BLOCK, Block, Digest, HOLE, LEAF_BLOCKS, Node, PackId, print_of, sum};
use crate::sync::halt::Halt;
use crate::terminal::progress::Progress;

/// The wallet that a replica lies over, and what its blocks must still be.
#[derive(Clone, Copy)]
pub(crate) struct Local<'a> {
    pub wallet: &'a LockedWallet,
    pub survey: &'a Survey,
}

impl Local<'_> {
    fn has_branch(self, file: u32, place: usize, branch: &Node) -> bool {
        let own = self
            .survey
            .file(file)
            .and_then(|it| it.branches().nth(place));
        own == Some(branch.digest)
    }

    pub(super) fn leaf(self, file: u32, first: u32) -> Option<Digest> {
        let leaves = &self.survey.file(file)?.leaves;
        leaves.get(first as usize / LEAF_BLOCKS).copied()
    }

    /// The blocks of one leaf. The lock is held for just this read.
    pub(super) fn read(self, file: u32, first: u32, blocks: &mut Vec<Block>) -> Result<()> {
        let end = self.survey.file(file).map_or(0, |it| it.blocks);
        let count = LEAF_BLOCKS.min(end.saturating_sub(first) as usize);
        blocks.resize(count, [0; BLOCK]);
        if count == 0 {
            return Ok(());
        }
        let source = self.wallet.blocks()?;
        let is_long_enough = |(id, now): &(u32, u32)| *id == file && *now >= first + count as u32;
        if source.layout().iter().any(is_long_enough) {
            source.read(file, first, blocks)?;
            if self.leaf(file, first) == Some(leaf_digest(blocks)) {
                return Ok(());
            }
        }
        Err(Halt::Restless.into())
    }

    /// Fails with [`Halt::Restless`] unless the leaves of these blocks are still as surveyed.
    pub(crate) fn require_same(self, blocks: &Changes) -> Result<()> {
        let mut buffer = Vec::new();
        (blocks.leaves()).try_for_each(|&(file, first)| self.read(file, first, &mut buffer))
    }

    /// Each commit in the root changes its master block, which is in the first leaf.
    pub(crate) fn has_same_root(self) -> bool {
        self.read(0, 0, &mut Vec::new()).is_ok()
    }
}

/// Neighbours in a pack that are neighbours in a file.
struct Run {
    file: u32,
    first: u32,
    index: usize,
    count: usize,
    /// The sum of their prints.
    sum: Digest,
}

/// Puts into `replica` each block of the snapshot that `local` lacks.
pub(crate) fn fetch(
    archive: &Archive,
    snapshot: &Snapshot,
    local: Option<Local<'_>>,
    replica: &Replica,
) -> Result<()> {
    let (mut wanted, mut own) = (BTreeMap::<PackId, Vec<Run>>::new(), Vec::new());
    let plan = |reach: Reach| {
        let Reach { file, first, .. } = reach;
        match local {
            Some(local) if local.leaf(file, first) == Some(reach.node.digest) => return Ok(()),
            Some(local) => local.read(file, first, &mut own)?,
            None => {}
        }
        for (at, spot) in archive.leaf(&snapshot.key, &reach)?.0.iter().enumerate() {
            let (held, number) = (own.get(at).map_or(HOLE, print_of), first + at as u32);
            match spot {
                None if held != HOLE => replica.put(file, number, &[[0; BLOCK]])?,
                Some(spot) if held != spot.print => {
                    let (runs, index) = (wanted.entry(spot.pack).or_default(), spot.index.into());
                    let goes_on = |run: &Run| {
                        (
                            run.file,
                            run.first + run.count as u32,
                            run.index + run.count,
                        ) == (file, number, index)
                    };
                    match runs.last_mut().filter(|run| goes_on(run)) {
                        Some(run) => {
                            (run.count, run.sum) = (run.count + 1, sum(run.sum, spot.print));
                        }
                        None => runs.push(Run {
                            file,
                            first: number,
                            index,
                            count: 1,
                            sum: spot.print,
                        }),
                    }
                }
                _ => {}
            }
        }
        Ok(())
    };
    let differs =
        |file, place, branch: &Node| !local.is_some_and(|it| it.has_branch(file, place, branch));
    archive.walk(snapshot, differs, plan)?;

    let total = wanted.values().flatten().map(|run| run.count * BLOCK);
    let progress = Progress::new("Receiving", Some(total.sum::<usize>() as u64));
    let (objects, key) = (&archive.objects, &snapshot.key);
    let unpack = |(id, runs): (PackId, Vec<Run>)| {
        let pack = objects.pack(key, id)?;
        for run in runs {
            let blocks = pack.as_chunks().0.get(run.index..run.index + run.count);
            let is_right = |it: &&[Block]| it.iter().map(print_of).reduce(sum) == Some(run.sum);
            let blocks = blocks.filter(is_right).ok_or_else(|| damaged(id))?;
            replica.put(run.file, run.first, blocks)?;
            progress.advance((run.count * BLOCK) as u64);
        }
        Ok(())
    };
    // Names are random. In the order of their blocks, the files are written from front to back.
    let mut wanted = Vec::from_iter(wanted);
    wanted.sort_by_key(|(_, runs)| runs.first().map(|run| (run.first, run.file)));
    workers::share(unpack, |hand_over| {
        wanted.into_iter().try_for_each(hand_over)
    })
}

/// Leaves in `packs` those whose blocks the wallet could send again, and returns whether that is all.
/// A print misses damage inside a block, and a pack then holds the last sound copy.
pub(crate) fn keep_intact(
    archive: &Archive,
    snapshot: &Snapshot,
    wallet: &LockedWallet,
    packs: &mut HashSet<PackId>,
) -> Result<bool> {
    let mut places = BTreeMap::<PackId, Vec<(u32, u32, u16)>>::new();
    let note = |reach: Reach| {
        for (spot, number) in archive
            .leaf(&snapshot.key, &reach)?
            .0
            .iter()
            .zip(reach.first..)
        {
            if let Some(spot) = spot.filter(|it| packs.contains(&it.pack)) {
                (places.entry(spot.pack).or_default()).push((reach.file, number, spot.index));
            }
        }
        Ok(())
    };
    archive.walk(snapshot, |_, _, _| true, note)?;
    let count = packs.len();
    for (id, places) in places {
        let pack = archive.objects.pack(&snapshot.key, id)?;
        let (source, mut own) = (wallet.blocks()?, [[0; BLOCK]]);
        let is_intact = |(file, number, index): (u32, u32, u16)| {
            source.read(file, number, &mut own).is_ok()
                && pack.as_chunks().0.get(usize::from(index)) == Some(&own[0])
        };
        if !places.into_iter().all(is_intact) {
            packs.remove(&id);
        }
    }
    Ok(packs.len() == count)
}

/// Reads back every pack of the snapshots, once. Returns the bytes read, and each snapshot that is
/// not whole with the first reason.
pub(crate) fn check_packs<'a>(
    archive: &Archive,
    snapshots: &'a [Snapshot],
) -> Result<(u64, Vec<(&'a Snapshot, anyhow::Error)>)> {
    let progress = Progress::new("Checking", None);
    let (mut seen, mut sound) = (HashSet::new(), HashMap::<PackId, u64>::new());
    let mut faults = Vec::new();
    for snapshot in snapshots {
        let mut check = || {
            let mut packs = BTreeMap::<PackId, u64>::new();
            let mut note = |pack, end: u64| {
                let known = packs.entry(pack).or_default();
                *known = end.max(*known);
            };
            archive.family(snapshot, &[])?;
            archive.uses(snapshot, &mut seen, &mut |pack, _, block| {
                note(
                    pack,
                    block.map_or(0, |index| (u64::from(index) + 1) * BLOCK as u64),
                );
            })?;
            let (objects, key, lengths) = (&archive.objects, &snapshot.key, Mutex::new(&mut sound));
            let known = || lengths.lock().unwrap_or_else(PoisonError::into_inner);
            let read = |(id, end): (PackId, u64)| {
                let earlier = known().get(&id).copied();
                let length = match earlier {
                    Some(length) => length,
                    None => {
                        let length = objects.pack(key, id)?.len() as u64;
                        progress.advance(length);
                        known().insert(id, length);
                        length
                    }
                };
                (end <= length).then_some(()).ok_or_else(|| damaged(id))
            };
            workers::share(read, |hand_over| packs.into_iter().try_for_each(hand_over))
        };
        match check() {
            Err(error) if matches!(error.downcast_ref(), Some(Halt::Store(_))) => {
                return Err(error);
            }
            Err(error) => {
                faults.push((snapshot, error));
                // Nodes above the fault are in it, and would hide it from the next snapshot.
                seen.clear();
            }
            Ok(()) => {}
        }
    }
    Ok((sound.values().sum(), faults))
}
