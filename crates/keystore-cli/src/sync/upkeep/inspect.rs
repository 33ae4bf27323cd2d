//! Lists a remote's snapshots, and reads them back.

use anyhow::{Result, anyhow};
use serde::Serialize;

use crate::access::unlock::{Effort, Session};
use crate::sync::format::SnapshotId;
use crate::sync::halt::Halt;
use crate::sync::link::Link;
use crate::sync::transfer::{Folder, Key, Snapshot, check_packs};

#[derive(Serialize)]
pub(crate) struct Listed {
    pub id: String,
    /// Unix seconds and bytes. They are unknown if the snapshot cannot be read.
    pub time: Option<u64>,
    pub size: Option<u64>,
    pub head: bool,
    /// Whether this machine took it in or sent it last.
    pub last_synced: bool,
    /// Whether it is under other keys than the wallet's.
    pub other_keys: bool,
}

pub(crate) struct Checked {
    pub snapshots: usize,
    pub bytes: u64,
    /// How many were passed over, for lack of their keys.
    pub locked: usize,
    pub faults: Vec<anyhow::Error>,
    /// There are faults, and none in a head.
    pub is_only_past_damaged: bool,
}

impl Link<'_> {
    /// Every snapshot, the latest first. A fault of the store itself ends the reading.
    fn read_all(
        &self,
        heads: &[SnapshotId],
    ) -> Result<Vec<(SnapshotId, Result<Option<Snapshot>>)>> {
        let mut ids = [heads, &self.archive.ids(Folder::Snapshots)?].concat();
        ids.sort_by(|a, b| b.cmp(a));
        ids.dedup();
        let mut all = Vec::new();
        for id in ids {
            match self.open(id, Effort::Silent) {
                Err(error) if Halt::is_of_store(&error) => return Err(error),
                read => all.push((id, read.map(|it| it.map(Snapshot::without_front)))),
            }
            self.forget(|it| *it == id);
        }
        Ok(all)
    }

    /// With what kept any of them from being read.
    pub(crate) fn list(&self, session: &Session) -> Result<(Vec<Listed>, Vec<anyhow::Error>)> {
        let (key, heads) = (Key::of(session.keys()).id, self.archive.heads()?);
        let (mut rows, mut faults) = (Vec::new(), Vec::new());
        for (id, read) in self.read_all(&heads)? {
            match read {
                Ok(snapshot) => rows.push(Listed {
                    id: id.short(),
                    time: snapshot.as_ref().map(|it| it.body.time),
                    size: snapshot.as_ref().map(Snapshot::size),
                    head: heads.contains(&id),
                    last_synced: self.contact.last.as_ref().is_some_and(|it| it.id == id),
                    other_keys: id.key != key,
                }),
                Err(error) => faults.push(error),
            }
        }
        Ok((rows, faults))
    }

    pub(crate) fn check(&mut self) -> Result<Checked> {
        self.leased(|link| {
            let heads = link.archive.heads()?;
            let (mut snapshots, mut locked, mut faults) = (Vec::new(), 0, Vec::new());
            for (_, read) in link.read_all(&heads)? {
                match read {
                    Ok(Some(snapshot)) => snapshots.push(snapshot),
                    Ok(None) => locked += 1,
                    Err(error) => faults.push(error),
                }
            }
            let open = Vec::from_iter(snapshots.iter().filter(|it| heads.contains(&it.id)));
            let mut are_heads_sound = open.len() == heads.len();
            if let Some(last) = link.contact.last.as_ref().filter(|_| are_heads_sound)
                && matches!(link.archive.any_includes(open, last.id), Ok(false))
            {
                faults.push(link.archive.explain_loss(last.id));
                are_heads_sound = false;
            }
            let (bytes, broken) = check_packs(&link.archive, &snapshots)?;
            are_heads_sound &= broken.iter().all(|(it, _)| !heads.contains(&it.id));
            faults.extend(broken.into_iter().map(|(snapshot, error)| {
                anyhow!(
                    "snapshot {} cannot be restored: {error}",
                    snapshot.id.short()
                )
            }));
            Ok(Checked {
                snapshots: snapshots.len(),
                bytes,
                locked,
                is_only_past_damaged: are_heads_sound && !heads.is_empty() && !faults.is_empty(),
                faults,
            })
        })
    }
}
