//! Removes old snapshots, and the packs that only they need.

use std::collections::{BTreeSet, HashMap, HashSet};

use anyhow::{Result, bail, ensure};

use crate::access::unlock::Session;
use crate::sync::format::{BLOCK, KeyId, PackId, SnapshotId};
use crate::sync::halt::Halt;
use crate::sync::link::Link;
use crate::sync::transfer::{Archive, Folder, Key, Lease, Snapshot};
use crate::terminal::time;

/// In a folder that another tool syncs, the parts of a snapshot may arrive this far apart.
const GRACE: u64 = 24 * 3600;
/// Less waste than this, or than this part of all, is not worth sending anything again.
const WASTE: (u64, u64) = (1 << 20, 20);

/// The parts of one pack that are needed.
#[derive(Default)]
struct Use {
    node_bytes: u64,
    blocks: [u128; 8],
}

impl Use {
    fn bytes(&self) -> u64 {
        let blocks: u32 = self.blocks.iter().map(|bits| bits.count_ones()).sum();
        self.node_bytes + u64::from(blocks) * BLOCK as u64
    }
}

#[derive(Default)]
struct Uses {
    packs: HashMap<PackId, Use>,
    seen: HashSet<(PackId, u32)>,
}

impl Uses {
    fn add(&mut self, archive: &Archive, snapshot: &Snapshot) -> Result<()> {
        for page in &snapshot.body.lineage.pages {
            self.packs.entry(page.pack).or_default().node_bytes = u32::MAX.into();
        }
        archive.uses(snapshot, &mut self.seen, &mut |pack, bytes, block| {
            let known = self.packs.entry(pack).or_default();
            match block.and_then(|at| Some((known.blocks.get_mut(usize::from(at / 128))?, at))) {
                Some((bits, at)) => *bits |= 1 << (at % 128),
                None => known.node_bytes += bytes,
            }
        })
    }
}

/// What a pruning would remove.
pub(crate) struct Inventory {
    snapshots: Vec<SnapshotId>,
    packs: Vec<(PackId, u64)>,
    /// Packs that the wallet needs, though little of each.
    sparse: HashSet<PackId>,
    pub kept: usize,
    /// Of those, how many a credential may open that no longer opens the wallet.
    pub kept_for_others: usize,
}

impl Inventory {
    /// The order of these requests is what keeps a sync that starts meanwhile safe. Its packs are not
    /// among those listed, and it builds on no proper ancestor of the heads that were listed.
    pub(crate) fn take(link: &Link<'_>, session: &Session, keep: usize) -> Result<Self> {
        let archive = &link.archive;
        let (sizes, heads) = (archive.packs()?, archive.ids(Folder::Heads)?);
        ensure!(!Lease::sweep(archive, link.memory.owner())?, Halt::Busy);
        let listed = archive.ids(Folder::Snapshots)?;

        let key = Key::of(session.keys()).id;
        let (mut family, mut uses, mut own) = (BTreeSet::new(), Uses::default(), Vec::new());
        for &id in &heads {
            link.require(id)?;
            if let Some(head) = link.snapshot(id)?.filter(|it| it.key.id == key) {
                family.extend(archive.family(&head, &[])?);
                uses.add(archive, &head)?;
                own.push(head);
            }
        }
        let Some(latest) = own.first() else {
            bail!(Halt::Restless);
        };
        let in_use: Vec<PackId> = uses.packs.keys().copied().collect();
        let is_retired = |id| id != key && latest.body.proofs.iter().any(|it| KeyId::of(it) == id);
        let is_recent = |time: u64| time.saturating_add(GRACE) > time::now();

        let (mut doomed, mut locked_keys, mut rank) = (Vec::new(), Vec::new(), 0);
        let (mut kept, mut kept_for_others) = (0, 0);
        for id in BTreeSet::from_iter([listed, heads.clone()].concat())
            .into_iter()
            .rev()
        {
            let (is_head, is_kin) = (heads.contains(&id), family.contains(&id));
            rank += usize::from(is_kin);
            if is_kin && !is_head && rank > keep {
                doomed.push(id);
                continue;
            }
            let (sealed, snapshot) = (link.require(id)?, link.snapshot(id)?);
            let is_stray = match &snapshot {
                Some(snapshot) => !is_recent(snapshot.body.time),
                None => is_retired(sealed.front.key),
            };
            if is_stray && !is_kin && !is_head {
                doomed.push(id);
                continue;
            }
            match &snapshot {
                Some(snapshot) => uses.add(archive, snapshot)?,
                None => locked_keys.push(sealed.front.key),
            }
            kept += 1;
            kept_for_others += usize::from(match &snapshot {
                _ if sealed.front.is_data_only() => false,
                Some(it) if it.key.id == key => it
                    .body
                    .slots
                    .iter()
                    .any(|id| !latest.body.slots.contains(id)),
                _ => true,
            });
        }

        let is_free = |id: &PackId| {
            !uses.packs.contains_key(id) && !locked_keys.iter().any(|it| id.is_under(*it))
        };
        let (mut young, mut packs): (Vec<_>, Vec<_>) =
            (sizes.iter().map(|(id, size)| (*id, *size)))
                .filter(|(id, _)| is_free(id))
                .partition(|(id, _)| is_recent(id.made()));
        // A young pack goes only with a snapshot that used it. Another may be waiting for its own.
        let mut former = Uses::default();
        for &id in &doomed {
            let Some(sealed) = young.first().and_then(|_| link.sealed(id).ok()?) else {
                continue;
            };
            let snapshot = link.snapshot(id).ok().flatten();
            link.forget(id);
            // What is broken explains fewer packs, and those go a day later.
            let _ = snapshot.as_ref().map(|it| former.add(archive, it));
            let is_all = snapshot.is_none() && is_retired(sealed.front.key);
            let was_used = |id: PackId| {
                former.packs.contains_key(&id) || (is_all && id.is_under(sealed.front.key))
            };
            packs.extend(young.extract_if(.., |(id, _)| was_used(*id)));
        }

        let waste = |id: &PackId| {
            let (size, used) = (*sizes.get(id)?, uses.packs.get(id)?.bytes());
            (used < size / 2).then(|| size - used)
        };
        let wasted: u64 = in_use.iter().filter_map(waste).sum();
        let needed: u64 = in_use.iter().filter_map(|id| sizes.get(id)).sum();
        let is_worth_it = wasted >= WASTE.0.max(needed / WASTE.1);
        Ok(Self {
            sparse: (in_use.iter().copied())
                .filter(|id| is_worth_it && waste(id).is_some())
                .collect(),
            snapshots: doomed,
            packs,
            kept,
            kept_for_others,
        })
    }

    /// Packs that a new snapshot should do without, so that they can go.
    pub(crate) fn take_sparse(&mut self) -> HashSet<PackId> {
        std::mem::take(&mut self.sparse)
    }

    /// Returns the count of snapshots and the bytes of the packs. Snapshots go first, so
    /// that one which is there is whole.
    pub(crate) fn remove(&self, link: &Link<'_>) -> Result<(usize, u64)> {
        let snapshots = self.snapshots.iter().map(|id| Folder::Snapshots.path(id));
        link.archive.remove_all(snapshots)?;
        link.archive
            .remove_all(self.packs.iter().map(|(id, _)| Folder::Packs.path(id)))?;
        Ok((
            self.snapshots.len(),
            self.packs.iter().map(|(_, size)| size).sum(),
        ))
    }
}
