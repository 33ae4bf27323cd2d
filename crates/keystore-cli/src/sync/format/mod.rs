//! The bytes of a remote and of sync's records, with no I/O. `docs/sync-protocol.md` describes them.

mod census;
mod codec;
mod edits;
mod frame;
mod ids;
mod marker;
mod snapshot;
mod tree;

pub(super) use census::{Census, lasting_id};
pub(super) use codec::{Decode, Encode, decode, decode_known, encode, record};
#[cfg(test)]
pub(super) use edits::REMEMBERED;
pub(super) use edits::{Edit, Edits};
pub(super) use frame::{Flaw, Frame, OBJECT_LIMIT};
pub(super) use ids::{KeyId, PackId, SnapshotId, random};
pub(super) use marker::{Marker, Origin, Proof};
pub(super) use snapshot::{Body, ChildDigest, Front, Lineage, Page};
pub(super) use tree::{
    BLOCK, BRANCH_LEAVES, Block, Digest, FileTree, HOLE, LEAF_BLOCKS, Leaf, Node, Spot, digest_of,
    print_of, sum,
};

/// Whatever a parser accepts must encode to the same bytes.
#[cfg(feature = "fuzzing")]
pub(super) fn again<T: Encode + Decode>(bytes: &[u8]) {
    assert!(decode::<T>(bytes).is_none_or(|value| encode(&value) == bytes));
}

#[cfg(feature = "fuzzing")]
pub(super) fn fuzz(bytes: &[u8]) {
    again::<Body>(bytes);
    again::<Marker>(bytes);
    again::<Leaf>(bytes);
    again::<Vec<Node>>(bytes);
    again::<Front>(bytes);
    for frame in [Frame::PACK, Frame::SNAPSHOT] {
        assert!(frame.check(bytes).is_err() || frame.around(bytes[frame.size()..].into()) == bytes);
    }
    let text = String::from_utf8_lossy(bytes);
    assert!(SnapshotId::parse(&text).is_none_or(|id| id.to_string() == text));
    assert!(PackId::parse(&text).is_none_or(|id| id.to_string() == text));
}
