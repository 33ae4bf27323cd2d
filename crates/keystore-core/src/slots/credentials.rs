//! The secrets that cross the public API. Each is wiped on drop, and `Debug` shows none.

use std::fmt;

use zeroize::Zeroizing;

use super::Kdf;
use crate::crypto::{CipherKey, InnerSets, KeySet, Mac, Random, Tag, equal};
use crate::error::{Error, Result};
use crate::format::header::Header;
use crate::format::master::{LockedSets, Master, Slot};
use crate::format::{array_at, put};
use crate::limits::SLOTS;

macro_rules! opaque_debug {
    ($($name:ty),*) => {$(
        impl fmt::Debug for $name {
            fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                out.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    )*};
}

opaque_debug!(
    WalletKey,
    WalletKeys,
    GpgSecret,
    NewSlot<'_>,
    super::SlotTable
);

/// The outer keys, which protect the master block: the 80 bytes of a wallet key file.
///
/// The default is public. With any other, a password alone does not open the wallet.
#[derive(Clone)]
pub struct WalletKey(pub(crate) KeySet);

impl Default for WalletKey {
    fn default() -> Self {
        Self(KeySet::from_bytes(&KeySet::PUBLIC))
    }
}

impl WalletKey {
    /// A random key.
    pub fn generate() -> Result<Self> {
        Ok(Self(KeySet::generate(&mut Random::new()?)))
    }

    /// From the contents of a key file.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        match bytes.len() {
            KeySet::SIZE => Ok(Self(KeySet::from_bytes(bytes))),
            length => Err(Error::invalid(format!(
                "a wallet key has 80 bytes, not {length}"
            ))),
        }
    }

    /// The contents of a key file.
    pub fn expose(&self) -> &[u8; 80] {
        self.0.expose()
    }

    /// Whether this is the public default.
    pub fn is_default(&self) -> bool {
        equal(self.expose(), &KeySet::PUBLIC)
    }
}

/// What unlocking yields. It opens the wallet without key derivation, for as long as the slot
/// that it came from is unchanged.
#[derive(Clone)]
pub struct WalletKeys {
    pub(crate) outer: WalletKey,
    pub(crate) inner: InnerSets,
    pub(crate) slot: usize,
    fingerprint: Tag,
    /// Not from a credential in this process.
    pub(crate) restored: bool,
    /// The caller never named the outer keys: they came from, or went into, GPG records.
    pub(crate) outer_only_in_records: bool,
}

pub(super) fn fingerprint(sets: &LockedSets) -> Tag {
    Mac::new(&sets.check_key).of(&sets.wrapped)
}

impl WalletKeys {
    const VERSION: u8 = 1;
    const OUTER_AT: usize = 2 + 32;
    const INNER_AT: usize = Self::OUTER_AT + KeySet::SIZE;

    pub(crate) fn new(outer: WalletKey, inner: InnerSets, slot: usize, sets: &LockedSets) -> Self {
        Self {
            outer,
            inner,
            slot,
            fingerprint: fingerprint(sets),
            restored: false,
            outer_only_in_records: false,
        }
    }

    /// Takes over what changed when the slot was written again.
    pub(crate) fn follow(&mut self, new: Self) {
        *self = Self {
            outer_only_in_records: self.outer_only_in_records,
            ..new
        };
    }

    /// Whether the slot is still the one that gave these keys.
    pub(crate) fn fit(&self, master: &Master) -> bool {
        master.slots[self.slot].locked().is_some_and(|sets| {
            equal(&fingerprint(sets), &self.fingerprint) && super::unlock::holds(sets, &self.inner)
        })
    }

    /// Whether some slot holds the same inner sets, as all do until a rekey.
    pub(crate) fn are_held_by(&self, master: &Master) -> bool {
        let mut slots = master.slots.iter().filter_map(Slot::locked);
        slots.any(|sets| super::unlock::holds(sets, &self.inner))
    }

    /// The same inner sets as keys to another copy, whose master block `outer` has opened.
    pub(crate) fn moved_to(&self, master: &Master, outer: &WalletKey) -> Option<Self> {
        let slots = master.slots.iter().enumerate();
        let held = slots
            .filter_map(|(index, slot)| Some((index, slot.locked()?)))
            .filter(|(_, sets)| super::unlock::holds(sets, &self.inner));
        held.map(|(index, sets)| {
            let keys = Self::new(outer.clone(), self.inner.clone(), index, sets);
            Self {
                // Someone else's slot proves no credential.
                restored: self.restored || !equal(&keys.fingerprint, &self.fingerprint),
                outer_only_in_records: self.outer_only_in_records,
                ..keys
            }
        })
        .min_by_key(|keys| !equal(&keys.fingerprint, &self.fingerprint))
    }

    /// The number of the slot that opened, from 1.
    pub fn slot(&self) -> u8 {
        self.slot as u8 + 1
    }

    /// For a key agent. These bytes open the wallet: guard them as a password.
    pub fn to_bytes(&self) -> Zeroizing<Vec<u8>> {
        let head = [Self::VERSION, self.slot as u8];
        Zeroizing::new(
            [
                &head[..],
                &self.fingerprint,
                self.outer.expose(),
                self.inner.expose(),
            ]
            .concat(),
        )
    }

    /// Keys restored this way read and write values, but cannot change slots or rekey.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        match *bytes {
            [Self::VERSION, slot, ..]
                if usize::from(slot) < SLOTS && bytes.len() == Self::INNER_AT + InnerSets::SIZE =>
            {
                Ok(Self {
                    outer: WalletKey::from_bytes(&bytes[Self::OUTER_AT..Self::INNER_AT])?,
                    inner: InnerSets::filled(|sets| sets.copy_from_slice(&bytes[Self::INNER_AT..])),
                    slot: slot.into(),
                    fingerprint: array_at(bytes, 2),
                    restored: true,
                    outer_only_in_records: false,
                })
            }
            _ => Err(Error::invalid("these bytes are not a wallet's keys")),
        }
    }
}

/// An OpenPGP message in the header, which holds the secret of one GPG slot.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GpgRecord {
    tag: u32,
    message: Vec<u8>,
}

impl GpgRecord {
    pub(crate) fn all_in(header: &Header) -> Vec<Self> {
        let records = header.records.iter();
        records
            .filter_map(|record| {
                Some(Self {
                    tag: record.gpg_tag()?,
                    message: record.bytes[4..].to_vec(),
                })
            })
            .collect()
    }

    /// What ties the record to its slot.
    pub fn tag(&self) -> u32 {
        self.tag
    }

    /// The binary OpenPGP message. See [`SlotInfo::is_authenticated`](crate::SlotInfo::is_authenticated).
    pub fn message(&self) -> &[u8] {
        &self.message
    }
}

/// The plaintext of a [`GpgRecord`]: a slot's lock, and the wallet's outer keys.
pub struct GpgSecret(Box<Zeroizing<[u8; 128]>>);

impl GpgSecret {
    fn of_parts(parts: &[&[u8]]) -> Self {
        let mut secret = Self(Box::new(Zeroizing::new([0; 128])));
        put(&mut **secret.0, 0, parts);
        secret
    }

    pub(super) fn new(lock: &CipherKey, outer: &WalletKey) -> Self {
        Self::of_parts(&[&*lock.key, &*lock.iv, outer.expose()])
    }

    /// From what gpg decrypted.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        match bytes.len() {
            128 => Ok(Self::of_parts(&[bytes])),
            length => Err(Error::invalid(format!(
                "a GPG record holds 128 bytes, not {length}"
            ))),
        }
    }

    /// What gpg is to encrypt.
    pub fn expose(&self) -> &[u8; 128] {
        &self.0
    }

    pub(crate) fn outer(&self) -> WalletKey {
        WalletKey(KeySet::from_bytes(&self.0[48..]))
    }
}

/// The holder of a public key. The `keystore-gpg` crate implements this with the real gpg.
pub trait Recipient {
    /// The secret as a binary OpenPGP message of at most 1020 bytes, for this recipient alone.
    fn encrypt(
        &self,
        secret: &GpgSecret,
    ) -> Result<Vec<u8>, Box<dyn std::error::Error + Send + Sync>>;
}

/// The credential of a slot that is to be made.
#[derive(Clone, Copy)]
pub struct NewSlot<'a>(pub(super) Credential<'a>);

#[derive(Clone, Copy)]
pub(super) enum Credential<'a> {
    Password(&'a [u8], Kdf),
    Recipient(&'a dyn Recipient),
}

impl<'a> NewSlot<'a> {
    /// A slot that these exact bytes open.
    pub fn password(password: &'a [u8], kdf: Kdf) -> Self {
        Self(Credential::Password(password, kdf))
    }

    /// A slot that a GPG key opens. Child wallets cannot have one.
    pub fn recipient(recipient: &'a dyn Recipient) -> Self {
        Self(Credential::Recipient(recipient))
    }

    pub(crate) fn is_gpg(&self) -> bool {
        matches!(self.0, Credential::Recipient(_))
    }
}
