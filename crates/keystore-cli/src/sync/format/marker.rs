//! What a wallet knows of its own descent.
//!
//! It is a record in the wallet, so it changes in the same commit as what it describes, and a
//! wallet that is put back from a backup brings the marker of its own time.

use super::{KeyId, SnapshotId, record};

/// See `SyncKey::proof`.
pub(crate) type Proof = [u8; 32];
pub(crate) type SlotId = [u8; 16];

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
    /// Every slot that it has had. One that it no longer has was removed.
    pub slots: Vec<SlotId>,
}
record!(Marker {
    made,
    merged,
    proofs,
    slots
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

    /// Takes in the present key and slots.
    pub(crate) fn note(&mut self, proof: Proof, slots: impl IntoIterator<Item = SlotId>) {
        self.proofs.retain(|it| *it != proof);
        self.proofs.push(proof);
        self.slots = without_repeats(self.slots.iter().copied().chain(slots));
    }

    /// The keys and the slots that either wallet has had.
    pub(crate) fn joined(&self, other: &Self) -> Self {
        Self {
            proofs: without_repeats(other.proofs.iter().chain(&self.proofs).copied()),
            slots: without_repeats(self.slots.iter().chain(&other.slots).copied()),
            ..Self::default()
        }
    }
}
