//! Removes old snapshots, and the packs that only they need.

use std::collections::{HashMap, HashSet};

use anyhow::{Context as _, Result, bail, ensure};

use crate::access::unlock::{Effort, Session};
use crate::sync::format::{BLOCK, Digest, KeyId, PackId, SnapshotId, digest_of};
use crate::sync::halt::Halt;
use crate::sync::link::Link;
use crate::sync::memory::Sighting;
use crate::sync::transfer::{Archive, Folder, Key, Lease, Snapshot, keep_intact};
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
#[derive(Default)]
pub(crate) struct Inventory {
    /// Both with their sizes.
    snapshots: Vec<(SnapshotId, u64)>,
    packs: Vec<(PackId, u64)>,
    /// Packs that the wallet needs, though little of each.
    pub sparse: HashSet<PackId>,
    /// Whether one is left out of those, since the wallet's blocks differ from it.
    pub has_decayed: bool,
    pub kept: usize,
    /// Of those, how many a credential may open that no longer opens the wallet.
    pub kept_for_others: usize,
    strays: Vec<Sighting>,
}

/// Objects that nothing leads to. What does may be on its way, so each gets its time from when this
/// machine first saw it.
struct Strays {
    before: HashMap<Digest, u64>,
    waiting: Vec<Sighting>,
}

impl Strays {
    fn is_due(&mut self, path: &str) -> bool {
        let (name, now) = (digest_of(path.as_bytes()), time::now());
        let since = self.before.get(&name).copied().unwrap_or(now);
        let is_due = since.saturating_add(GRACE) <= now;
        self.waiting.extend((!is_due).then_some((name, since)));
        is_due
    }
}

/// The only head. Two would need their base, which may be old.
fn own_head(link: &Link<'_>, heads: &[SnapshotId], key: KeyId) -> Result<Snapshot> {
    match heads {
        [id] if id.key == key => link.open(*id, Effort::None)?.context(Halt::Restless),
        _ => bail!(Halt::Forked),
    }
}

impl Inventory {
    /// The order of these requests is what keeps a sync that starts meanwhile safe. Its packs are not
    /// among those listed, and it builds on no proper ancestor of the heads that were listed.
    pub(crate) fn take(link: &Link<'_>, session: &Session, keep: usize) -> Result<Self> {
        let archive = &link.archive;
        let (sizes, heads) = (archive.packs()?, archive.heads()?);
        ensure!(!Lease::sweep(archive, link.memory.owner())?, Halt::Busy);
        let listed = archive.sizes(Folder::Snapshots)?;
        match Self::of(link, session, keep, (&sizes, &heads), listed) {
            // Another machine has synced and pruned meanwhile.
            Err(error) if Halt::is_missing(&error) && archive.heads()? != heads => {
                Err(Halt::Restless.into())
            }
            taken => taken,
        }
    }

    fn of(
        link: &Link<'_>,
        session: &Session,
        keep: usize,
        (sizes, heads): (&HashMap<PackId, u64>, &[SnapshotId]),
        listed: Vec<(SnapshotId, u64)>,
    ) -> Result<Self> {
        let archive = &link.archive;
        let head = own_head(link, heads, Key::of(session.keys()).id)?;
        let (mut family, mut uses) = (archive.family(&head, &[])?, Uses::default());
        if head.front.is_data_only() {
            // Its lineage ends at a rekey whose old keys were not at hand.
            family.extend(
                listed
                    .iter()
                    .map(|it| it.0)
                    .filter(|id| id.key != head.id.key),
            );
        }
        uses.add(archive, &head)?;
        let in_use: Vec<PackId> = uses.packs.keys().copied().collect();
        let mut strays = Strays {
            before: link.contact.strays.iter().copied().collect(),
            waiting: Vec::new(),
        };
        let (mut all, mut unread_keys, mut rank) = (Self::default(), Vec::new(), 0);
        for (id, size) in listed {
            rank += usize::from(family.contains(&id));
            let goes = match family.contains(&id) {
                _ if heads.contains(&id) => false,
                true => rank > keep,
                false => strays.is_due(&Folder::Snapshots.path(id)),
            };
            if goes {
                all.snapshots.push((id, size));
                continue;
            }
            let read = link.snapshot(id).and_then(|snapshot| {
                snapshot.iter().try_for_each(|it| uses.add(archive, it))?;
                Ok(snapshot)
            });
            link.forget(|it| *it == id);
            let snapshot = match read {
                Err(error) if Halt::is_of_store(&error) => return Err(error),
                read => read.ok().flatten(),
            };
            // There is no telling which packs it needs.
            unread_keys.extend(snapshot.is_none().then_some(id.key));
            let is_removed = |slot: &_| !head.body.slots.contains(slot);
            let is_for_others = id.key != head.id.key
                || snapshot.is_some_and(|it| it.body.slots.iter().any(is_removed));
            all.kept += 1;
            all.kept_for_others += usize::from(is_for_others && !head.front.is_data_only());
        }

        let is_needed = |id: &PackId| {
            uses.packs.contains_key(id) || unread_keys.iter().any(|it| id.is_under(*it))
        };
        let free = sizes.iter().filter(|(id, _)| !is_needed(id));
        all.choose_packs(
            link,
            free.map(|(id, size)| (*id, *size)).collect(),
            &mut strays,
        );
        all.strays = strays.waiting;

        let waste = |id: &PackId| {
            let (size, used) = (*sizes.get(id)?, uses.packs.get(id)?.bytes());
            (used < size / 2).then(|| size - used)
        };
        let wasted: u64 = in_use.iter().filter_map(waste).sum();
        let needed: u64 = in_use.iter().filter_map(|id| sizes.get(id)).sum();
        if wasted >= WASTE.0.max(needed / WASTE.1) {
            all.sparse
                .extend(in_use.iter().filter(|id| waste(id).is_some()));
            all.has_decayed = !keep_intact(archive, &head, &session.locked(), &mut all.sparse)?;
        }
        Ok(all)
    }

    /// Of the packs that no kept snapshot needs, those go at once that a removed one used.
    fn choose_packs(&mut self, link: &Link<'_>, mut free: Vec<(PackId, u64)>, strays: &mut Strays) {
        let mut former = Uses::default();
        for &(id, _) in &self.snapshots {
            if free.is_empty() {
                break;
            }
            let snapshot = link.snapshot(id);
            link.forget(|it| *it == id);
            // What is broken explains fewer packs, and those go as strays.
            if let Ok(Some(snapshot)) = &snapshot {
                let _ = former.add(&link.archive, snapshot);
            }
            let is_locked = matches!(snapshot, Ok(None)) && !link.keys.has(id.key);
            let was_used = |pack: PackId| {
                former.packs.contains_key(&pack) || (is_locked && pack.is_under(id.key))
            };
            self.packs
                .extend(free.extract_if(.., |(pack, _)| was_used(*pack)));
        }
        free.retain(|(pack, _)| strays.is_due(&Folder::Packs.path(pack)));
        self.packs.append(&mut free);
    }

    /// Returns the count of snapshots and the bytes of all. Snapshots go first, so that one
    /// which is there is whole.
    pub(crate) fn remove(&self, link: &mut Link<'_>) -> Result<(usize, u64)> {
        link.contact.strays.clone_from(&self.strays);
        link.memory.remember(&link.contact)?;
        let snapshots = self
            .snapshots
            .iter()
            .map(|(id, _)| Folder::Snapshots.path(id));
        link.archive.remove_all(snapshots)?;
        link.archive
            .remove_all(self.packs.iter().map(|(id, _)| Folder::Packs.path(id)))?;
        let sizes = (self.snapshots.iter().map(|it| it.1)).chain(self.packs.iter().map(|it| it.1));
        Ok((self.snapshots.len(), sizes.sum()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stray_goes_a_day_after_it_was_first_seen() {
        let seen = |path: &str, ago| (digest_of(path.as_bytes()), time::now() - ago);
        let (old, young) = (seen("old", GRACE), seen("young", GRACE - 600));
        let mut strays = Strays {
            before: [old, young, seen("gone", 0)].into(),
            waiting: Vec::new(),
        };
        assert_eq!(
            ["old", "young", "new"].map(|it| strays.is_due(it)),
            [true, false, false]
        );
        assert_eq!((strays.waiting.len(), strays.waiting[0]), (2, young));
    }
}
