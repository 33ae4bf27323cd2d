//! Reads and writes snapshots, and walks their trees.

use std::cell::RefCell;
use std::collections::HashSet;

use anyhow::Result;

use super::archive::damaged;
use super::{Archive, Folder, Key};
use crate::sync::format::{
    BLOCK, BRANCH_LEAVES, Body, Decode, Frame, Front, KeyId, LEAF_BLOCKS, Leaf, Node, PackId,
    SnapshotId, decode_known, encode,
};
use crate::sync::halt::Halt;

/// A snapshot that is not authenticated yet.
pub(crate) struct Sealed {
    pub id: SnapshotId,
    pub front: Front,
    body: Vec<u8>,
}

/// An authenticated snapshot.
#[derive(Clone)]
pub(crate) struct Snapshot {
    pub id: SnapshotId,
    pub front: Front,
    pub body: Body,
    pub key: Key,
}

fn context(id: SnapshotId, front: &Front) -> Vec<u8> {
    [Folder::Snapshots.path(id).into_bytes(), encode(front)].concat()
}

fn is_whole(body: &Body) -> bool {
    let branches = |blocks: u32| (blocks as usize).div_ceil(LEAF_BLOCKS * BRANCH_LEAVES);
    let mut files = body.files.iter();
    files.all(|file| file.branches.len() == branches(file.blocks))
}

impl Sealed {
    pub(crate) fn open(&self, key: &Key) -> Result<Snapshot> {
        let context = context(self.id, &self.front);
        let plain = key.sealing.open(&context, self.body.clone());
        let body = plain.and_then(|it| decode_known(&it)).filter(is_whole);
        let Some(body) = body.filter(|_| key.id == self.id.key) else {
            return Err(Halt::Damaged(Folder::Snapshots.path(self.id)).into());
        };
        Ok(Snapshot {
            id: self.id,
            front: self.front.clone(),
            body,
            key: key.clone(),
        })
    }
}

impl Snapshot {
    pub(crate) fn layout(&self) -> Vec<(u32, u32)> {
        self.body
            .files
            .iter()
            .map(|it| (it.id, it.blocks))
            .collect()
    }

    /// Whether it is under this key or a later one. It descends from no other snapshots, whatever
    /// its lineage says.
    pub(crate) fn knows(&self, key: KeyId) -> bool {
        key == self.id.key || self.body.proofs.iter().rev().any(|it| KeyId::of(it) == key)
    }

    /// For keeping many in memory.
    pub(crate) fn without_front(mut self) -> Self {
        self.front.unlocking = Vec::new();
        self
    }

    pub(crate) fn size(&self) -> u64 {
        let blocks = self.body.files.iter().map(|it| u64::from(it.blocks));
        blocks.sum::<u64>() * BLOCK as u64
    }
}

/// A leaf, and the blocks that it stands for.
#[derive(Clone, Copy)]
pub(crate) struct Reach {
    pub file: u32,
    pub first: u32,
    pub count: usize,
    pub node: Node,
}

impl Archive {
    pub(crate) fn sealed(&self, id: SnapshotId) -> Result<Option<Sealed>> {
        let path = Folder::Snapshots.path(id);
        let Some(object) = self.objects.framed(&path, Frame::SNAPSHOT)? else {
            return Ok(None);
        };
        let mut rest = &object[Frame::SNAPSHOT.size()..];
        let front = Front::read(&mut rest).ok_or(Halt::Damaged(path))?;
        let body = rest.to_vec();
        Ok(Some(Sealed { id, front, body }))
    }

    pub(crate) fn require(&self, id: SnapshotId) -> Result<Sealed> {
        let missing = || Halt::NotArrived(Folder::Snapshots.path(id)).into();
        self.sealed(id)?.ok_or_else(missing)
    }

    /// All its packs are on the remote. Others see it once its head is there.
    pub(crate) fn publish(&self, snapshot: &Snapshot) -> Result<()> {
        let Snapshot { id, front, .. } = snapshot;
        let body = (snapshot.key.sealing).seal(&context(*id, front), encode(&snapshot.body))?;
        let object = Frame::SNAPSHOT.around([encode(front), body].concat());
        self.objects.put(&Folder::Snapshots.path(id), &object)?;
        self.objects.put(&Folder::Heads.path(id), &[])
    }

    /// Removes the head, and leaves the snapshot.
    pub(crate) fn behead(&self, id: SnapshotId) -> Result<()> {
        self.objects.remove(&Folder::Heads.path(id))
    }

    /// The error for a snapshot that the remote had, and that no head leads to.
    pub(crate) fn explain_loss(&self, id: SnapshotId) -> anyhow::Error {
        match self.objects.get(&Folder::Snapshots.path(id)) {
            Ok(Some(_)) => Halt::Headless(id).into(),
            Ok(None) => Halt::WentBack(id).into(),
            Err(error) => error,
        }
    }

    /// Visits the leaves of each branch that `enters` takes, by its file, its place and its node.
    pub(crate) fn walk(
        &self,
        snapshot: &Snapshot,
        mut enters: impl FnMut(u32, usize, &Node) -> bool,
        mut visit: impl FnMut(Reach) -> Result<()>,
    ) -> Result<()> {
        for file in &snapshot.body.files {
            let branches = file.branches.iter().enumerate();
            for (place, branch) in branches.filter(|(at, it)| enters(file.id, *at, it)) {
                let leaves: Vec<Node> = self.node(&snapshot.key, branch)?;
                let firsts = (0..file.blocks).step_by(LEAF_BLOCKS);
                let firsts = firsts.skip(place * BRANCH_LEAVES).take(BRANCH_LEAVES);
                if firsts.len() != leaves.len() {
                    return Err(damaged(branch.pack));
                }
                for (first, node) in firsts.zip(leaves) {
                    visit(Reach {
                        file: file.id,
                        first,
                        count: LEAF_BLOCKS.min((file.blocks - first) as usize),
                        node,
                    })?;
                }
            }
        }
        Ok(())
    }

    pub(super) fn leaf(&self, key: &Key, reach: &Reach) -> Result<Leaf> {
        let leaf: Leaf = self.node(key, &reach.node)?;
        if leaf.0.len() != reach.count || leaf.digest() != reach.node.digest {
            return Err(damaged(reach.node.pack));
        }
        Ok(leaf)
    }

    /// Tells each use of a pack: the pack, the bytes, and the index if it is a block.
    /// Nodes in `seen` are passed over with all below them.
    pub(crate) fn uses(
        &self,
        snapshot: &Snapshot,
        seen: &mut HashSet<(PackId, u32)>,
        tell: &mut dyn FnMut(PackId, u64, Option<u16>),
    ) -> Result<()> {
        let shared = RefCell::new((seen, tell));
        let is_new = |node: &Node| {
            let (seen, tell) = &mut *shared.borrow_mut();
            let is_new = seen.insert((node.pack, node.offset));
            if is_new {
                tell(node.pack, node.length.into(), None);
            }
            is_new
        };
        self.walk(
            snapshot,
            |_, _, branch| is_new(branch),
            |reach| {
                if is_new(&reach.node) {
                    for spot in self.leaf(&snapshot.key, &reach)?.0.iter().flatten() {
                        (shared.borrow_mut().1)(spot.pack, BLOCK as u64, Some(spot.index));
                    }
                }
                Ok(())
            },
        )
    }
}
