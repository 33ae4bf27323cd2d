//! What a wallet knows of its own descent.
//!
//! It is a record in the wallet, so it changes in the same commit as what it describes, and a
//! wallet that is put back from a backup brings the marker of its own time.

use super::{Census, Edits, KeyId, SnapshotId, record};

/// See `SyncKey::proof`.
pub(crate) type Proof = [u8; 32];

/// A copy draws one if its first sync begins a remote. Those that share none are strangers.
pub(crate) type Origin = [u8; 8];

/// A remote needs one or two. The others are of further remotes, and of sends that failed.
const REMEMBERED: usize = 32;

#[derive(Clone, Default, PartialEq)]
pub(crate) struct Marker {
    /// The snapshot that was made, or was about to be, of the wallet as it was with this marker.
    pub made: Option<SnapshotId>,
    /// Other snapshots whose changes the wallet has, the latest to come first.
    pub merged: Vec<SnapshotId>,
    /// Of each key that the wallet has had, oldest first.
    pub proofs: Vec<Proof>,
    pub origins: Vec<Origin>,
    pub children: Census,
    pub edits: Edits,
    /// Whether any merge has given a value a second name, in the root or in a child.
    pub has_doubled: bool,
}
record!(Marker {
    made,
    merged,
    proofs,
    origins,
    children,
    edits,
    has_doubled
});

fn without_repeats<T: PartialEq>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    items.into_iter().fold(Vec::new(), |mut kept, item| {
        if !kept.contains(&item) {
            kept.push(item);
        }
        kept
    })
}

impl Marker {
    /// The snapshots whose changes the wallet has, if they exist.
    pub(crate) fn claims(&self) -> impl Iterator<Item = SnapshotId> + '_ {
        self.made.iter().chain(&self.merged).copied()
    }

    /// Whether the wallet has never been synced, with any remote.
    pub(crate) fn is_new(&self) -> bool {
        self.proofs.is_empty()
    }

    pub(crate) fn has(&self, id: SnapshotId) -> bool {
        self.claims().any(|claim| claim == id)
    }

    pub(crate) fn set_merged(&mut self, ids: impl IntoIterator<Item = SnapshotId>) {
        self.merged = without_repeats(ids);
        self.merged.truncate(REMEMBERED);
    }

    pub(crate) fn has_had(&self, key: KeyId) -> bool {
        self.proofs.iter().any(|it| KeyId::of(it) == key)
    }

    pub(crate) fn is_kin_of(&self, origins: &[Origin]) -> bool {
        self.origins.iter().any(|it| origins.contains(it))
    }

    pub(crate) fn note_key(&mut self, proof: Proof) {
        self.proofs.retain(|it| *it != proof);
        self.proofs.push(proof);
    }

    /// The keys, origins, children, edits and doubles that either wallet has had.
    pub(crate) fn joined(&self, other: &Self) -> Self {
        Self {
            proofs: without_repeats(other.proofs.iter().chain(&self.proofs).copied()),
            origins: without_repeats(self.origins.iter().chain(&other.origins).copied()),
            children: self.children.joined(&other.children),
            edits: self.edits.joined(&other.edits),
            has_doubled: self.has_doubled || other.has_doubled,
            ..Self::default()
        }
    }
}
