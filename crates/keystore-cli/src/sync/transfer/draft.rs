//! All that goes into a snapshot, and the steps from there to one that can be published.

use std::collections::HashSet;

use anyhow::Result;

use super::upload::Reuse;
use super::{Archive, Changes, Key, Lease, Local, Snapshot, Upload};
use crate::sync::format::{
    Block, Body, Census, Digest, Edit, Front, Origin, PackId, Proof, SnapshotId,
};
use crate::terminal::time;

/// Packs that a snapshot must do without. Any but `None` calls for one even if nothing has changed.
pub(crate) enum Avoided {
    None,
    Some(HashSet<PackId>),
    All,
}

impl Avoided {
    pub(crate) fn is_none(&self) -> bool {
        matches!(self, Self::None)
    }

    fn has(&self, pack: PackId) -> bool {
        match self {
            Self::None => false,
            Self::Some(packs) => packs.contains(&pack),
            Self::All => true,
        }
    }
}

pub(crate) struct Draft<'a> {
    pub id: SnapshotId,
    pub wallet: Digest,
    pub key: &'a Key,
    /// All of them, and those that could be read.
    pub parents: (&'a [SnapshotId], &'a [Snapshot]),
    pub edits: Vec<Edit>,
    pub proofs: Vec<Proof>,
    pub slots: Vec<[u8; 16]>,
    pub census: Census,
    pub origins: Vec<Origin>,
    /// With none, the wallet file is left out.
    pub unlocking: Vec<(u32, Block)>,
    pub local: Local<'a>,
    /// Only what a head refers to is safe from a pruning that is under way.
    pub heads: Vec<&'a Snapshot>,
    pub avoided: &'a Avoided,
}

impl Upload {
    /// Sends every pack that the snapshot needs. `verify` is as for [`send`](Self::send).
    pub(crate) fn prepare(
        &mut self,
        archive: &Archive,
        lease: &Lease,
        draft: Draft<'_>,
        verify: impl Fn(&Changes) -> Result<()> + Sync,
    ) -> Result<Snapshot> {
        let Draft { key, local, .. } = draft;
        let survey = local.survey;
        // A head that was made unaware of another may refer to packs that were pruned meanwhile.
        let is_plain =
            matches!((&draft.heads[..], draft.parents.0), ([head], [id]) if head.id == *id);
        let is_thorough = !draft.avoided.is_none() || !(is_plain || draft.heads.is_empty());
        let present = is_thorough.then(|| archive.packs()).transpose()?;
        let may_use = |pack| {
            present.as_ref().is_none_or(|it| it.contains_key(&pack)) && !draft.avoided.has(pack)
        };
        let mut sources = draft.heads.clone();
        sources.retain(|head| head.key.id == key.id && !matches!(draft.avoided, Avoided::All));
        let reuse = Reuse {
            sources: &sources,
            only: is_thorough.then_some(&may_use),
        };
        let files = &survey.files[usize::from(draft.unlocking.is_empty())..];
        let files = self.send((archive, key, lease), local, files, &reuse, verify)?;
        Ok(Snapshot {
            id: draft.id,
            front: Front {
                wallet: draft.wallet,
                keys_so_far: draft.proofs.len() as u32,
                unlocking: draft.unlocking,
            },
            body: Body {
                time: time::now(),
                parents: draft.parents.0.to_vec(),
                edits: draft.edits,
                lineage: archive.descend(key, draft.parents, |pack| !may_use(pack))?,
                proofs: draft.proofs,
                slots: draft.slots,
                digest: survey.digest(),
                wallet_file: survey.wallet_file(),
                children: survey.children.clone(),
                files,
                census: draft.census,
                origins: draft.origins,
            },
            key: key.clone(),
        })
    }
}
