//! Who descends from whom.

use std::collections::BTreeSet;

use anyhow::Result;

use super::archive::damaged;
use super::{Archive, Key, Snapshot};
use crate::sync::format::{Lineage, PackId, Page, SnapshotId, decode, encode};

/// A snapshot lists fewer ancestors than this by itself. The tests need pages sooner.
const RECENT: usize = if cfg!(test) { 6 } else { 256 };
const PAGE: usize = 1 << 14;

impl Archive {
    fn page(&self, key: &Key, page: &Page) -> Result<Vec<SnapshotId>> {
        decode(&self.small_pack(key, page.pack)?).ok_or_else(|| damaged(page.pack))
    }

    /// Whether `id` is the snapshot or one of its ancestors.
    pub(crate) fn includes(&self, snapshot: &Snapshot, id: SnapshotId) -> Result<bool> {
        let Lineage { recent, pages } = &snapshot.body.lineage;
        if !snapshot.knows(id.key) {
            return Ok(false);
        } else if snapshot.id == id || recent.contains(&id) {
            return Ok(true);
        }
        let could_list = |page: &&Page| (page.lowest..=page.highest).contains(&id.generation);
        for page in pages.iter().filter(could_list) {
            if self.page(&snapshot.key, page)?.contains(&id) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(crate) fn any_includes<'a>(
        &self,
        snapshots: impl IntoIterator<Item = &'a Snapshot>,
        id: SnapshotId,
    ) -> Result<bool> {
        for snapshot in snapshots {
            if self.includes(snapshot, id)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The snapshot and its ancestors, but for those that only the pages in `skipped` list.
    pub(crate) fn family(
        &self,
        snapshot: &Snapshot,
        skipped: &[Page],
    ) -> Result<BTreeSet<SnapshotId>> {
        let Lineage { recent, pages } = &snapshot.body.lineage;
        let mut ids: BTreeSet<_> = recent.iter().copied().chain([snapshot.id]).collect();
        for page in pages.iter().filter(|page| !skipped.contains(page)) {
            ids.extend(self.page(&snapshot.key, page)?);
        }
        ids.retain(|id| snapshot.knows(id.key));
        Ok(ids)
    }

    /// Common ancestors, among them all the latest ones. A page that both have cannot list one of
    /// those, since both descend from the snapshot that wrote it.
    pub(crate) fn common(&self, a: &Snapshot, b: &Snapshot) -> Result<BTreeSet<SnapshotId>> {
        let of_a = self.family(a, &b.body.lineage.pages)?;
        Ok(&of_a & &self.family(b, &a.body.lineage.pages)?)
    }

    /// The lineage of a child of `parents`, of which `read` are at hand. It writes pages if need be.
    /// With `anew`, it refers to none that is there.
    pub(crate) fn descend(
        &self,
        key: &Key,
        (parents, read): (&[SnapshotId], &[Snapshot]),
        anew: impl Fn(PackId) -> bool,
    ) -> Result<Lineage> {
        let mut recent: BTreeSet<_> = parents.iter().copied().collect();
        let mut pages = BTreeSet::new();
        for parent in read {
            let mut ids = parent.body.lineage.recent.clone();
            for page in &parent.body.lineage.pages {
                if parent.key.id == key.id && !anew(page.pack) {
                    pages.insert(*page);
                } else {
                    ids.extend(self.page(&parent.key, page)?);
                }
            }
            recent.extend(ids.into_iter().filter(|id| parent.knows(id.key)));
        }
        let mut recent = Vec::from_iter(recent);
        if recent.len() >= RECENT {
            for ids in std::mem::take(&mut recent).chunks(PAGE) {
                let pack = PackId::new(key.id)?;
                self.objects.put_pack(key, pack, encode(&ids.to_vec()))?;
                pages.insert(Page {
                    lowest: ids[0].generation,
                    highest: ids[ids.len() - 1].generation,
                    pack,
                });
            }
        }
        let pages = Vec::from_iter(pages);
        Ok(Lineage { recent, pages })
    }
}
