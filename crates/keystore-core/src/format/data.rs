//! Data blocks: one fragment each. They are handled in groups, to keep the ciphers' lanes full.

use std::cmp::Reverse;

use zeroize::Zeroizing;

use super::envelope::{self, BlockType, HEAD};
use super::{BODY, Block, BlockId, Flaw, put, require, u16_at, u32_at, u64_at};
use crate::crypto::lanes::{self, LANES};
use crate::crypto::{CipherKey, Keys, Random, Tag, equal};
use crate::limits::FRAGMENT;

const OFFSET_AT: usize = 24;
const SEAL_AT: usize = 64;
const SEAL_END: usize = 80;

/// The Ada tool's blocks have no seal, and so hold 16 bytes more than ours.
pub(crate) const MAX_UNSEALED_FRAGMENT: usize = 4000;

/// All that is needed to write or to read one data block.
#[derive(Clone)]
pub(crate) struct Fragment {
    pub block: BlockId,
    pub entry: u32,
    pub offset: u64,
    pub size: usize,
    pub key: CipherKey,
}

impl Fragment {
    pub fn end(&self) -> u64 {
        self.offset + self.size as u64
    }

    pub fn padded_size(&self) -> usize {
        self.size.next_multiple_of(16)
    }
}

/// From the first four bytes of a data block.
pub(crate) fn is_sealed(block: &[u8]) -> bool {
    envelope::encrypted_size(block) == SEAL_END - HEAD
}

/// Decrypts a block's descriptor and checks its MAC. That needs no fragment key.
pub(crate) fn open_descriptor(keys: &Keys, id: BlockId, block: &mut Block) -> Result<(), Flaw> {
    envelope::open(
        block,
        &keys.data,
        id.number,
        BlockType::Data,
        keys.wallet_id,
    )
}

/// The offset in a decrypted descriptor. Only a seal makes it certain.
pub(crate) fn recorded_offset(block: &Block) -> u64 {
    u64_at(block, OFFSET_AT)
}

/// Whether a stored block, though it fails its MAC, has a descriptor which proves that `plain` is
/// the fragment.
pub(crate) fn describes(keys: &Keys, fragment: &Fragment, block: &mut Block, plain: &[u8]) -> bool {
    let (number, kind) = (fragment.block.number, BlockType::Data);
    if envelope::decrypt(block, &keys.data, number, kind, keys.wallet_id).is_err() {
        return false;
    }
    let [seal, ..] = seals(keys, [(fragment, &*block)]);
    check_descriptor(fragment, block, &seal).is_ok() && has_digest(block, &keys.data.mac.of(plain))
}

/// Readies a block whose descriptor is decrypted for its new place, which is `fragment.block`.
pub(crate) fn readdress(keys: &Keys, fragment: &Fragment, block: &mut Block) {
    if !is_sealed(block) {
        // Block numbers no longer show the order, so this must.
        put(block, OFFSET_AT, &[&fragment.offset.to_be_bytes()]);
    }
    envelope::close(block, &keys.data, fragment.block.number);
}

/// The plaintexts of fragments that lie side by side in `plain`.
fn pieces<'a>(fragments: &'a [Fragment], mut plain: &'a [u8]) -> impl Iterator<Item = &'a [u8]> {
    fragments.iter().map(move |fragment| {
        let piece;
        (piece, plain) = plain.split_at(fragment.size);
        piece
    })
}

fn total_size(fragments: &[Fragment]) -> usize {
    fragments.iter().map(|fragment| fragment.size).sum()
}

fn block_macs<'a>(keys: &Keys, blocks: impl IntoIterator<Item = &'a Block>) -> [Tag; LANES] {
    lanes::macs(
        &keys.data.mac,
        blocks.into_iter().map(|block| &block[..BODY]),
    )
}

fn seals<'a>(
    keys: &Keys,
    parts: impl IntoIterator<Item = (&'a Fragment, &'a Block)>,
) -> [Tag; LANES] {
    let mut messages = Zeroizing::new(Vec::with_capacity(LANES));
    for (Fragment { key, .. }, block) in parts {
        messages.push([0; 96]);
        if let Some(message) = messages.last_mut() {
            put(message, 0, &[&*key.iv, &*key.key, &block[HEAD..SEAL_AT]]);
        }
    }
    lanes::macs(&keys.seal, messages.iter().map(|message| &message[..]))
}

/// Fills one sealed block for each fragment, from plaintexts that lie side by side in `plain`.
pub(crate) fn seal(
    keys: &Keys,
    fragments: &[Fragment],
    plain: &[u8],
    blocks: &mut [Block],
    (random, zero_fill): (&mut Random, bool),
) {
    let mut parts = Vec::from_iter(fragments.iter().zip(pieces(fragments, plain)).zip(blocks));
    // A group takes as long as its longest.
    parts.sort_unstable_by_key(|((fragment, _), _)| Reverse(fragment.size));
    for group in parts.chunks_mut(LANES) {
        let digests = lanes::macs(&keys.data.mac, group.iter().map(|((_, piece), _)| *piece));
        for (((fragment, piece), block), digest) in group.iter_mut().zip(&digests) {
            envelope::write_head(block, BlockType::Data, SEAL_END - HEAD, keys.wallet_id);
            put(
                *block,
                HEAD,
                &[
                    &fragment.entry.to_be_bytes(),
                    &(fragment.size as u16).to_be_bytes(),
                    &random.bytes::<2>(),
                    &fragment.offset.to_be_bytes(),
                    digest,
                ],
            );
            let start = BODY - fragment.padded_size();
            random.pad(&mut block[SEAL_END..start], zero_fill);
            block[start + piece.len()..BODY].fill(0);
        }
        lanes::encrypt(group.iter_mut().map(|((fragment, piece), block)| {
            (
                &fragment.key,
                *piece,
                &mut block[BODY - fragment.padded_size()..BODY],
            )
        }));
        let seals = seals(
            keys,
            group
                .iter()
                .map(|((fragment, _), block)| (*fragment, &**block)),
        );
        for ((_, block), seal) in group.iter_mut().zip(&seals) {
            put(*block, SEAL_AT, &[&seal[..SEAL_END - SEAL_AT]]);
        }
        let tags = block_macs(keys, group.iter().map(|(_, block)| &**block));
        for (((fragment, _), block), tag) in group.iter_mut().zip(&tags) {
            put(*block, BODY, &[tag]);
            envelope::encrypt(block, &keys.data, fragment.block.number);
        }
    }
}

/// How much of a block a read vouches for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Check {
    /// The fragment. Damage to the unused bytes or the MAC of a sealed block may go unnoticed.
    Fragment,
    /// Every byte.
    Block,
}

/// Verifies each fragment's block and decrypts the plaintexts side by side into `plain`, which
/// has 16 bytes to spare. After an error, nothing in `plain` may be used.
pub(crate) fn open(
    keys: &Keys,
    fragments: &[Fragment],
    blocks: &mut [Block],
    mut plain: &mut [u8],
    check: Check,
) -> Result<(), (BlockId, Flaw)> {
    for (fragments, blocks) in fragments.chunks(LANES).zip(blocks.chunks_mut(LANES)) {
        for (fragment, block) in fragments.iter().zip(blocks.iter_mut()) {
            let BlockId { number, .. } = fragment.block;
            envelope::decrypt(block, &keys.data, number, BlockType::Data, keys.wallet_id)
                .map_err(|flaw| (fragment.block, flaw))?;
        }
        let seals = seals(keys, fragments.iter().zip(&*blocks));
        // Every refusal comes from the full check, so an error tells nothing of a changed plaintext.
        if check == Check::Block || !open_by_seals(keys, fragments, blocks, &seals, plain) {
            open_by_macs(keys, fragments, blocks, &seals, plain)?;
        }
        plain = &mut plain[total_size(fragments)..];
    }
    Ok(())
}

/// Whether the seals alone prove the whole group, which saves hashing the blocks.
/// `docs/threat-model.md` argues why that is enough.
fn open_by_seals(
    keys: &Keys,
    fragments: &[Fragment],
    blocks: &[Block],
    seals: &[Tag],
    plain: &mut [u8],
) -> bool {
    let is_proven = |((fragment, block), seal): ((&Fragment, &Block), &Tag)| {
        is_sealed(block) && has_seal(block, seal) && check_descriptor(fragment, block, seal).is_ok()
    };
    if !fragments.iter().zip(blocks).zip(seals).all(is_proven) {
        return false;
    }
    // The digest leaves out the padding. Unchecked, it would let a swapped last cipher block pass
    // whenever its first bytes decrypt to the right ones, and so reveal them.
    let (mut at, mut is_whole) = (0, true);
    for (fragment, block) in fragments.iter().zip(blocks) {
        let padding = &decrypt(fragment, block, &mut plain[at..])[fragment.size..];
        is_whole &= equal(padding, &[0; 16][..padding.len()]);
        at += fragment.size;
    }
    let digests = lanes::macs(&keys.data.mac, pieces(fragments, plain));
    (blocks.iter().zip(&digests)).fold(is_whole, |all, (block, it)| all & has_digest(block, it))
}

fn open_by_macs(
    keys: &Keys,
    fragments: &[Fragment],
    blocks: &[Block],
    seals: &[Tag],
    plain: &mut [u8],
) -> Result<(), (BlockId, Flaw)> {
    let (tags, mut at) = (block_macs(keys, blocks), 0);
    for (index, (fragment, block)) in fragments.iter().zip(blocks).enumerate() {
        envelope::check(block, &tags[index])
            .and_then(|()| check_descriptor(fragment, block, &seals[index]))
            .map_err(|flaw| (fragment.block, flaw))?;
        decrypt(fragment, block, &mut plain[at..]);
        at += fragment.size;
    }
    let digests = lanes::macs(&keys.data.mac, pieces(fragments, plain));
    for ((fragment, block), digest) in fragments.iter().zip(blocks).zip(&digests) {
        require(has_digest(block, digest), "does not match its digest")
            .map_err(|flaw| (fragment.block, flaw))?;
    }
    Ok(())
}

/// Decrypts to the start of `plain`, and returns the fragment with its padding.
fn decrypt<'a>(fragment: &Fragment, block: &Block, plain: &'a mut [u8]) -> &'a [u8] {
    let padded = &mut plain[..fragment.padded_size()];
    lanes::decrypt(&fragment.key, &block[BODY - padded.len()..BODY], padded);
    padded
}

fn has_digest(block: &Block, digest: &Tag) -> bool {
    equal(digest, &block[32..SEAL_AT])
}

fn has_seal(block: &Block, seal: &Tag) -> bool {
    equal(&seal[..SEAL_END - SEAL_AT], &block[SEAL_AT..SEAL_END])
}

fn check_descriptor(fragment: &Fragment, block: &Block, seal: &Tag) -> Result<(), Flaw> {
    let described = (u32_at(block, HEAD), usize::from(u16_at(block, 20)));
    require(
        described == (fragment.entry, fragment.size),
        "holds another fragment",
    )?;
    let largest = if is_sealed(block) {
        FRAGMENT
    } else {
        MAX_UNSEALED_FRAGMENT
    };
    require(fragment.size <= largest, "holds an oversized fragment")?;
    if is_sealed(block) {
        require(has_seal(block, seal), "fails its seal")?;
        require(recorded_offset(block) == fragment.offset, "is out of order")?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::crypto::InnerSets;
    use crate::format::BLOCK;

    struct Sample {
        keys: Keys,
        fragment: [Fragment; 1],
        block: Block,
        value: Vec<u8>,
    }

    impl Sample {
        fn new(size: usize) -> Self {
            let (mut random, mut value, mut block) =
                (Random::new().unwrap(), vec![0; size], [[0; BLOCK]]);
            random.fill(&mut value);
            let keys = Keys::new(1, &InnerSets::generate(&mut random));
            let fragment = [Fragment {
                block: BlockId::in_wallet(3),
                entry: 1,
                offset: 0,
                size,
                key: CipherKey::generate(&mut random),
            }];
            seal(&keys, &fragment, &value, &mut block, (&mut random, false));
            Self {
                keys,
                fragment,
                block: block[0],
                value,
            }
        }

        /// The flaw, if the block is refused. Otherwise it must have given the value.
        fn refusal(&self, block: Block, check: Check) -> Option<Flaw> {
            let mut plain = vec![0; self.value.len() + 16];
            let opened = open(&self.keys, &self.fragment, &mut [block], &mut plain, check);
            assert!(opened.is_err() || plain.starts_with(&self.value));
            opened.err().map(|(_, flaw)| flaw)
        }
    }

    #[test]
    fn only_bytes_that_the_fragment_does_not_use_escape_the_shorter_check() {
        for size in [1, 16, 33, FRAGMENT] {
            let sample = Sample::new(size);
            let start = BODY - sample.fragment[0].padded_size();
            for at in 0..BLOCK {
                let mut block = sample.block;
                block[at] ^= 1 << (at % 8);
                let flaw = sample.refusal(block, Check::Block);
                let is_unused = [8..HEAD, SEAL_END..start, BODY..BLOCK]
                    .iter()
                    .any(|it| it.contains(&at));
                assert!(flaw.is_some(), "byte {at}");
                assert_eq!(
                    sample.refusal(block, Check::Fragment),
                    flaw.filter(|_| !is_unused),
                    "byte {at}"
                );
            }
        }
    }

    #[test]
    fn a_last_cipher_block_that_gives_the_right_byte_is_refused() {
        let mut sample = Sample::new(17);
        let [Fragment { key, .. }] = &sample.fragment;
        let padded = &mut sample.block[BODY - 32..BODY];
        key.cipher().decrypt(0, padded);
        padded[31] = 1;
        key.cipher().encrypt(0, padded);
        let flaw = sample.refusal(sample.block, Check::Fragment);
        assert_eq!(flaw, Some("fails its integrity check"));
    }
}
