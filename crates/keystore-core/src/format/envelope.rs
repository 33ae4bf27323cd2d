//! What master, directory and data blocks share: a clear head, an encrypted part and a MAC.

use super::{BODY, Block, Flaw, put, require, u16_at, u32_at};
use crate::crypto::{BlockKeys, Tag, equal};

pub(crate) const HEAD: usize = 16;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum BlockType {
    Master = 0x0101,
    Directory = 0x0202,
    Data = 0x0303,
}

impl BlockType {
    pub fn of(block: &[u8]) -> Option<Self> {
        [Self::Master, Self::Directory, Self::Data]
            .into_iter()
            .find(|kind| *kind as u16 == u16_at(block, 0))
    }
}

/// Whether the block's type says that no wallet uses it.
pub(crate) fn is_unused(block: &[u8]) -> bool {
    u16_at(block, 0) == 0
}

pub(crate) fn wallet_id(block: &[u8]) -> u32 {
    u32_at(block, 4)
}

pub(crate) fn encrypted_size(block: &[u8]) -> usize {
    u16_at(block, 2).into()
}

pub(crate) fn head(kind: BlockType, encrypted: usize, wallet_id: u32) -> [u8; HEAD] {
    let (mut head, kind, size) = ([0; HEAD], kind as u16, encrypted as u16);
    let fields: [&[u8]; 3] = [
        &kind.to_be_bytes(),
        &size.to_be_bytes(),
        &wallet_id.to_be_bytes(),
    ];
    put(&mut head, 0, &fields);
    head
}

pub(crate) fn write_head(block: &mut Block, kind: BlockType, encrypted: usize, wallet_id: u32) {
    put(block, 0, &[&head(kind, encrypted, wallet_id)]);
}

/// The end of the head of a master block or a page. Older tools write zeros there.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Stamp {
    /// Where the block's spare is.
    pub spare: u32,
    /// In a page, what ties the stamp to its content. In a master block, the header's spare.
    pub extra: u32,
}

impl Stamp {
    pub fn of(block: &[u8]) -> Self {
        Self {
            spare: u32_at(block, 8),
            extra: u32_at(block, 12),
        }
    }

    pub fn is_blank(self) -> bool {
        self == Self::default()
    }

    pub fn write(self, block: &mut Block) {
        let words = [self.spare, self.extra].map(u32::to_be_bytes);
        put(block, 8, &[words.as_flattened()]);
    }
}

/// Encrypts a plain block whose head and MAC are written.
pub(crate) fn encrypt(block: &mut Block, keys: &BlockKeys, number: u32) {
    let end = HEAD + encrypted_size(block);
    keys.cipher.encrypt(number, &mut block[HEAD..end]);
}

pub(crate) fn sign(block: &mut Block, keys: &BlockKeys) {
    let tag = keys.mac.of(&block[..BODY]);
    put(block, BODY, &[&tag]);
}

/// Signs and encrypts a plain block whose head is written.
pub(crate) fn close(block: &mut Block, keys: &BlockKeys, number: u32) {
    sign(block, keys);
    encrypt(block, keys, number);
}

/// Checks the head and decrypts. The result is not to be trusted before [`check`].
pub(crate) fn decrypt(
    block: &mut Block,
    keys: &BlockKeys,
    number: u32,
    kind: BlockType,
    wallet_id: u32,
) -> Result<(), Flaw> {
    require(!is_unused(block), "is blank")?;
    require(BlockType::of(block) == Some(kind), "has the wrong type")?;
    require(
        self::wallet_id(block) == wallet_id,
        "belongs to another wallet",
    )?;
    let size = encrypted_size(block);
    let sizes: &[usize] = if kind == BlockType::Data {
        &[48, 64]
    } else {
        &[BODY - HEAD]
    };
    require(sizes.contains(&size), "has an impossible encrypted size")?;
    keys.cipher.decrypt(number, &mut block[HEAD..HEAD + size]);
    Ok(())
}

/// Compares a decrypted block's MAC with the one computed over its body.
pub(crate) fn check(block: &Block, computed: &Tag) -> Result<(), Flaw> {
    require(equal(computed, &block[BODY..]), "fails its integrity check")
}

/// Decrypts and verifies.
pub(crate) fn open(
    block: &mut Block,
    keys: &BlockKeys,
    number: u32,
    kind: BlockType,
    wallet_id: u32,
) -> Result<(), Flaw> {
    decrypt(block, keys, number, kind, wallet_id)?;
    check(block, &keys.mac.of(&block[..BODY]))
}
