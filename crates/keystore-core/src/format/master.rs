//! The master block: seven slots, and where the directory starts.

use super::envelope::{self, BlockType, HEAD};
use super::{BODY, Block, Flaw, array_at, blank, put, require, u32_at};
use crate::crypto::{Cipher, InnerSets, Mac, Random, Tag};
use crate::limits::SLOTS;

const MAGIC_AND_VERSION: &[u8; 8] = b"\xad\xa0\x0a\xda\0\0\0\x01";
const SLOTS_AT: usize = 57;
const SLOT: usize = 512;
pub(super) const SLOTS_END: usize = SLOTS_AT + SLOTS * SLOT;

/// What names a slot in every copy of a wallet.
pub(crate) type SlotId = [u8; 16];

pub(crate) fn slot_id(check_key: &[u8]) -> SlotId {
    array_at(&Mac::new(check_key).of(b"akt slot id"), 0)
}

/// Where a wallet's master block is, and the wallet id that it must carry.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Place {
    pub wallet_id: u32,
    pub block: u32,
}

impl Place {
    pub const ROOT: Self = Self {
        wallet_id: 1,
        block: 1,
    };

    /// What the entry of a child has in place of a size.
    pub fn as_size(self) -> u64 {
        u64::from(self.wallet_id) << 32 | u64::from(self.block)
    }
}

#[derive(Clone, PartialEq)]
pub(crate) struct Master {
    pub place: Place,
    pub first_page: u32,
    pub slots: [Slot; SLOTS],
}

#[derive(Clone, Default, PartialEq)]
pub(crate) enum Slot {
    #[default]
    Free,
    Locked(Box<LockedSets>),
    /// A type from a later version, kept as it is.
    Unknown(Box<[u8; SLOT]>),
}

/// The inner sets under one credential. What the outer set wraps is held unwrapped.
#[derive(Clone, PartialEq)]
pub(crate) struct LockedSets {
    pub lock: Lock,
    pub check_key: [u8; 32],
    pub wrapped: [u8; InnerSets::SIZE],
    pub check: Tag,
}

/// How the lock key of a slot is found.
#[derive(Clone, PartialEq)]
pub(crate) enum Lock {
    Pbkdf2 {
        key_rounds: u32,
        iv_rounds: u32,
        key_salt: [u8; 32],
        iv_salt: [u8; 32],
    },
    Gpg {
        tag: u32,
    },
    Argon2id {
        memory_kib: u32,
        passes: u32,
        lanes: u32,
        salt: [u8; 32],
    },
}

/// Whether a decrypted block shows that the outer key was the right one.
pub(crate) fn has_magic(plain: &Block) -> bool {
    plain[HEAD..].starts_with(MAGIC_AND_VERSION)
}

impl Master {
    pub fn decode(plain: &Block, outer: &Cipher, place: Place) -> Result<Self, Flaw> {
        require(has_magic(plain), "has an unknown version")?;
        require(
            u32_at(plain, 24) == place.wallet_id,
            "belongs to another wallet",
        )?;
        let slot =
            |index| Slot::decode(array_at(plain, SLOTS_AT + SLOT * index), outer, place.block);
        Ok(Self {
            place,
            first_page: u32_at(plain, 28),
            slots: std::array::from_fn(slot),
        })
    }

    /// The plain block, without a stamp, a state or its MAC. Nothing of a removed slot is left in it.
    pub fn encode(&self, outer: &Cipher, random: &mut Random, zero_fill: bool) -> Box<Block> {
        let Place {
            wallet_id,
            block: number,
        } = self.place;
        let mut block = blank();
        random.pad(&mut block[..BODY], zero_fill);
        envelope::write_head(&mut block, BlockType::Master, BODY - HEAD, wallet_id);
        put(
            &mut *block,
            HEAD,
            &[
                MAGIC_AND_VERSION,
                &wallet_id.to_be_bytes(),
                &self.first_page.to_be_bytes(),
                &random.bytes::<16>(),
            ],
        );
        for (slot, bytes) in self
            .slots
            .iter()
            .zip(block[SLOTS_AT..].chunks_exact_mut(SLOT))
        {
            slot.encode(bytes, outer, number);
        }
        block
    }
}

impl Slot {
    fn decode(bytes: [u8; SLOT], outer: &Cipher, number: u32) -> Self {
        let word = |at| u32_at(&bytes, at);
        let unwrapped = |at| {
            let mut secret: [u8; 32] = array_at(&bytes, at);
            outer.decrypt(number, &mut secret);
            secret
        };
        let (lock, check_key_at) = match word(0) {
            0 => return Self::Free,
            1 => {
                let (key_salt, iv_salt) = (unwrapped(16), unwrapped(48));
                (
                    Lock::Pbkdf2 {
                        key_rounds: word(8),
                        iv_rounds: word(12),
                        key_salt,
                        iv_salt,
                    },
                    80,
                )
            }
            2 => (Lock::Gpg { tag: word(4) }, 8),
            3 => {
                let salt = unwrapped(16);
                (
                    Lock::Argon2id {
                        memory_kib: word(4),
                        passes: word(8),
                        lanes: word(12),
                        salt,
                    },
                    80,
                )
            }
            _ => return Self::Unknown(Box::new(bytes)),
        };
        Self::Locked(Box::new(LockedSets {
            lock,
            check_key: unwrapped(check_key_at),
            wrapped: array_at(&bytes, check_key_at + 32),
            check: array_at(&bytes, check_key_at + 32 + InnerSets::SIZE),
        }))
    }

    fn encode(&self, bytes: &mut [u8], outer: &Cipher, number: u32) {
        let sets = match self {
            Self::Free => return bytes[..4].fill(0),
            Self::Unknown(kept) => return bytes.copy_from_slice(&**kept),
            Self::Locked(sets) => sets,
        };
        let wrapped = |mut secret: [u8; 32]| {
            outer.encrypt(number, &mut secret);
            secret
        };
        let at = match sets.lock {
            Lock::Pbkdf2 {
                key_rounds,
                iv_rounds,
                key_salt,
                iv_salt,
            } => {
                let words = [1, 32, key_rounds, iv_rounds].map(u32::to_be_bytes);
                put(
                    bytes,
                    0,
                    &[words.as_flattened(), &wrapped(key_salt), &wrapped(iv_salt)],
                )
            }
            Lock::Gpg { tag } => put(bytes, 0, &[[2, tag].map(u32::to_be_bytes).as_flattened()]),
            Lock::Argon2id {
                memory_kib,
                passes,
                lanes,
                salt,
            } => {
                let words = [3, memory_kib, passes, lanes].map(u32::to_be_bytes);
                put(bytes, 0, &[words.as_flattened(), &wrapped(salt)]) + 32
            }
        };
        put(
            bytes,
            at,
            &[&wrapped(sets.check_key), &sets.wrapped, &sets.check],
        );
    }

    pub fn locked(&self) -> Option<&LockedSets> {
        match self {
            Self::Locked(sets) => Some(sets),
            Self::Free | Self::Unknown(_) => None,
        }
    }

    /// It comes from the check key, which every tool keeps and which a renewed slot inherits.
    pub fn id(&self) -> Option<SlotId> {
        match self {
            Self::Free => None,
            Self::Locked(sets) => Some(slot_id(&sets.check_key)),
            Self::Unknown(bytes) => Some(slot_id(&**bytes)),
        }
    }

    pub fn gpg_tag(&self) -> Option<u32> {
        match self.locked()?.lock {
            Lock::Gpg { tag } => Some(tag),
            Lock::Pbkdf2 { .. } | Lock::Argon2id { .. } => None,
        }
    }
}
