//! A snapshot: a front in the clear, which is enough to unlock the wallet, and a sealed body.

use super::{Block, Census, Digest, Edit, FileTree, Origin, PackId, Proof, SnapshotId, record};

/// The body's seal covers this too. Until that is checked, it is anybody's word.
#[derive(Clone)]
pub(crate) struct Front {
    /// The digest of the wallet's UUID.
    pub wallet: Digest,
    /// How many keys the wallet has had: a hint at which head a clone should try first.
    pub keys_so_far: u32,
    /// The blocks that unlocking reads. There are none in a snapshot of the data alone.
    pub unlocking: Vec<(u32, Block)>,
}
record!(Front {
    wallet,
    keys_so_far,
    unlocking
});

impl Front {
    pub(crate) fn is_data_only(&self) -> bool {
        self.unlocking.is_empty()
    }
}

/// What the blocks that carry one wallet id show without a key.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct ChildDigest {
    pub id: u32,
    pub blocks: u32,
    /// The sum of the prints of all, and of the master blocks alone.
    pub sum: Digest,
    pub masters: Digest,
}
record!(ChildDigest {
    id,
    blocks,
    sum,
    masters
});

#[derive(Clone)]
pub(crate) struct Body {
    /// Unix seconds, for people. Merging never looks at it.
    pub time: u64,
    pub parents: Vec<SnapshotId>,
    /// The marker's latest.
    pub edits: Vec<Edit>,
    pub lineage: Lineage,
    /// Of each key that the wallet has had, oldest first.
    pub proofs: Vec<Proof>,
    /// The root's, to tell whether it opens with a credential that a later one refuses.
    pub slots: Vec<[u8; 16]>,
    /// Of all files, and of the wallet file alone.
    pub digest: Digest,
    pub wallet_file: Digest,
    /// One for each master block but the root's.
    pub children: Vec<ChildDigest>,
    pub files: Vec<FileTree>,
    /// The marker's, for a machine to remember without opening the wallet.
    pub census: Census,
    /// The marker's, to tell whose snapshot it is before its packs are read.
    pub origins: Vec<Origin>,
}
record!(Body {
    time,
    parents,
    edits,
    lineage,
    proofs,
    slots,
    digest,
    wallet_file,
    children,
    files,
    census,
    origins
});

/// All of a snapshot's ancestors. It outlasts their pruning, and spares a walk through them.
#[derive(Clone, Default)]
pub(crate) struct Lineage {
    pub recent: Vec<SnapshotId>,
    pub pages: Vec<Page>,
}
record!(Lineage { recent, pages });

/// A pack that lists ancestors of these generations.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Page {
    pub lowest: u32,
    pub highest: u32,
    pub pack: PackId,
}
record!(Page {
    lowest,
    highest,
    pack
});
