//! The state at the end of a master block: which header, slots and pages belong together.

use super::master::{LockedSets, SLOTS_END};
use super::{Block, array_at, put, u32_at, u64_at};
use crate::crypto::{Mac, Tag, equal};
use crate::limits::SLOTS;

/// A cipher block starts here, in the last sector: a new state leaves the slots' sectors alone.
pub(crate) const STATE_AT: usize = 3648;
const MAGIC: &[u8; 12] = b"akt state v1";
const GENERATION_AT: usize = STATE_AT + MAGIC.len();
const KEPT_AT: usize = GENERATION_AT + 8;
const DIGESTS_AT: usize = KEPT_AT + 4;
const RECORDS_AT: usize = DIGESTS_AT + 3 * 32;
const REPLACED_AT: usize = RECORDS_AT + SLOTS * size_of::<Voucher>();
const REPLACED: usize = 32;
pub(crate) const MAC_AT: usize = REPLACED_AT + REPLACED * size_of::<Abridged>();

/// The start of a tag. It has only to tell a few blocks that verify from each other.
pub(crate) type Abridged = [u8; 4];

/// Proves that we wrote a slot's GPG record.
pub(crate) type Voucher = [u8; 16];

/// Which of the blocks that nothing refers to are not free.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub(crate) enum Kept {
    #[default]
    Nothing,
    Data,
    Pages,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct State {
    pub generation: u64,
    pub kept: Kept,
    pub header: Tag,
    pub slots: Tag,
    pub chain: Tag,
    pub records: [Voucher; SLOTS],
    /// The unstamped blocks that we replaced last. One that comes back is stale, and no older
    /// tool's work.
    pub replaced: [Abridged; REPLACED],
}

/// What a decrypted master block claims, before there are keys to check it with.
pub(crate) fn claimed_generation(plain: &Block) -> Option<u64> {
    plain[STATE_AT..]
        .starts_with(MAGIC)
        .then(|| u64_at(plain, GENERATION_AT))
}

pub(crate) fn claims_to_replace(plain: &Block, tag: &Tag) -> bool {
    let (replaced, _) = plain[REPLACED_AT..MAC_AT].as_chunks();
    claimed_generation(plain).is_some() && replaced.contains(&abridge(tag))
}

pub(crate) fn abridge(tag: &Tag) -> Abridged {
    array_at(tag, 0)
}

pub(crate) fn slots_digest(guard: &Mac, plain: &Block) -> Tag {
    guard.of_parts([b"slots", &plain[..SLOTS_END]])
}

pub(crate) fn chain_digest<'a>(guard: &Mac, tags: impl Iterator<Item = &'a Tag>) -> Tag {
    guard.of_parts([&b"chain"[..]].into_iter().chain(tags.map(|tag| &tag[..])))
}

pub(crate) fn voucher(guard: &Mac, slot: &LockedSets, record: &[u8]) -> Voucher {
    array_at(&guard.of_parts([b"record", &slot.check[..], record]), 0)
}

pub(crate) fn signature(guard: &Mac, plain: &Block) -> Tag {
    guard.of_parts([b"state", &plain[STATE_AT..MAC_AT]])
}

impl State {
    /// The state of a decrypted master block, if it has one that is authentic.
    pub fn decode(plain: &Block, guard: &Mac) -> Option<Self> {
        let generation = claimed_generation(plain)?;
        let [header, slots, chain] = [0, 32, 64].map(|at| array_at(plain, DIGESTS_AT + at));
        equal(&signature(guard, plain), &plain[MAC_AT..MAC_AT + 32]).then(|| Self {
            generation,
            kept: match u32_at(plain, KEPT_AT) {
                0 => Kept::Nothing,
                1 => Kept::Data,
                _ => Kept::Pages,
            },
            header,
            slots,
            chain,
            records: std::array::from_fn(|slot| array_at(plain, RECORDS_AT + 16 * slot)),
            replaced: std::array::from_fn(|index| array_at(plain, REPLACED_AT + 4 * index)),
        })
    }

    pub fn encode(&self, plain: &mut Block, guard: &Mac) {
        put(
            plain,
            STATE_AT,
            &[
                MAGIC,
                &self.generation.to_be_bytes(),
                &(self.kept as u32).to_be_bytes(),
                &self.header,
                &self.slots,
                &self.chain,
                self.records.as_flattened(),
                self.replaced.as_flattened(),
            ],
        );
        let signature = signature(guard, plain);
        put(plain, MAC_AT, &[&signature]);
    }
}
