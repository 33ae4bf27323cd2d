//! The secrets that cross the public API. Each is wiped on drop, and `Debug` shows none.

use std::fmt;
use std::sync::Arc;

use zeroize::Zeroizing;

use super::Kdf;
use super::SlotInfo;
use crate::crypto::{CipherKey, InnerSets, KeySet, Mac, Random, Tag, equal};
use crate::error::{Error, Result};
use crate::format::header::Header;
use crate::format::master::{LockedSets, Master, Slot};
use crate::format::roster::{Member, Roster};
use crate::format::{array_at, put, u32_at};
use crate::limits::{MAX_SLOTS, SLOTS};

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
    /// The caller never named the outer keys: they came from, or went into, the slots of recipients.
    pub(crate) outer_only_in_records: bool,
}

pub(super) fn fingerprint(sets: &LockedSets) -> Tag {
    Mac::new(&sets.check_key).of(&sets.wrapped)
}

impl WalletKeys {
    const VERSION: u8 = 1;
    const OUTER_AT: usize = 2 + 32;
    const INNER_AT: usize = Self::OUTER_AT + KeySet::SIZE;

    pub(crate) fn new(outer: WalletKey, inner: InnerSets, slot: usize, fingerprint: Tag) -> Self {
        Self {
            outer,
            inner,
            slot,
            fingerprint,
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
        master
            .slots
            .get(self.slot)
            .and_then(Slot::locked)
            .is_some_and(|sets| {
                equal(&fingerprint(sets), &self.fingerprint)
                    && super::unlock::holds(sets, &self.inner)
            })
    }

    /// The same for keys from the roster. It has no say about others.
    pub(crate) fn fit_roster(&self, roster: &Roster) -> bool {
        self.slot < SLOTS
            || roster.members.get(&self.slot).is_some_and(|member| {
                equal(&member.check, &self.fingerprint)
                    && member.holds(&super::roster::root_keys(&self.inner))
            })
    }

    /// Whether some slot holds the same inner sets, as all do until a rekey.
    pub(crate) fn are_held_by(&self, master: &Master) -> bool {
        let mut slots = master.slots.iter().filter_map(Slot::locked);
        slots.any(|sets| super::unlock::holds(sets, &self.inner))
    }

    /// The same inner sets as keys to another copy, whose master block `outer` has opened.
    pub(crate) fn moved_to(
        &self,
        (master, rosters): (&Master, &[Arc<Roster>]),
        outer: &WalletKey,
    ) -> Option<Self> {
        let slots = master.slots.iter().enumerate().filter_map(|(index, slot)| {
            let sets = slot.locked()?;
            super::unlock::holds(sets, &self.inner).then(|| (index, fingerprint(sets)))
        });
        let members = rosters.iter().flat_map(|roster| {
            (roster.holders(&self.inner)).map(|index| (index, roster.members[&index].check))
        });
        let is_another = |fingerprint: &Tag| !equal(fingerprint, &self.fingerprint);
        let (index, fingerprint) = slots.chain(members).min_by_key(|it| is_another(&it.1))?;
        Some(Self {
            // Someone else's slot proves no credential.
            restored: self.restored || is_another(&fingerprint),
            outer_only_in_records: self.outer_only_in_records,
            ..Self::new(outer.clone(), self.inner.clone(), index, fingerprint)
        })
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
                if usize::from(slot) < MAX_SLOTS
                    && bytes.len() == Self::INNER_AT + InnerSets::SIZE =>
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

/// An OpenPGP message, which holds the secret of one GPG slot.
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

    pub(crate) fn of(member: &Member) -> Option<Self> {
        member.name.is_none().then(|| Self {
            tag: u32_at(&member.id, 0),
            message: member.message.clone(),
        })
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

/// An age message, which holds the secret of one slot, and the recipient that it was made for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AgeRecord {
    recipient: String,
    message: Vec<u8>,
}

impl AgeRecord {
    pub(crate) fn of(member: &Member) -> Option<Self> {
        Some(Self {
            recipient: member.name.clone()?,
            message: member.message.clone(),
        })
    }

    /// As it was given to [`NewSlot::age`]. See
    /// [`SlotInfo::is_authenticated`](crate::SlotInfo::is_authenticated).
    pub fn recipient(&self) -> &str {
        &self.recipient
    }

    /// The message, which this crate does not look into.
    pub fn message(&self) -> &[u8] {
        &self.message
    }
}

/// The plaintext of a [`GpgRecord`] or an [`AgeRecord`]: a slot's lock, and the wallet's outer keys.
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
    /// The secret as a binary message for this recipient alone, of at most
    /// [`MAX_MESSAGE`](crate::limits::MAX_MESSAGE) bytes.
    fn encrypt(
        &self,
        secret: &GpgSecret,
    ) -> Result<Vec<u8>, Box<dyn std::error::Error + Send + Sync>>;
}

/// The credential of a slot that is to be made.
#[derive(Clone, Copy)]
pub struct NewSlot<'a>(pub(super) Credential<'a>, pub(super) Option<&'a SlotInfo>);

#[derive(Clone, Copy)]
pub(super) enum Credential<'a> {
    Password(&'a [u8], Kdf),
    /// With its name if it is an age recipient.
    Recipient(&'a dyn Recipient, Option<&'a str>),
}

impl<'a> NewSlot<'a> {
    /// A slot that these exact bytes open.
    pub fn password(password: &'a [u8], kdf: Kdf) -> Self {
        Self(Credential::Password(password, kdf), None)
    }

    /// A slot that a GPG key opens. Child wallets cannot have one.
    pub fn recipient(recipient: &'a dyn Recipient) -> Self {
        Self(Credential::Recipient(recipient, None), None)
    }

    /// A slot that an age identity opens. Its message does not tell whom it is for, so `name` is
    /// stored with it, in the clear. Child wallets cannot have one.
    pub fn age(recipient: &'a dyn Recipient, name: &'a str) -> Self {
        Self(Credential::Recipient(recipient, Some(name)), None)
    }

    /// Stands in for a slot of another copy that cannot be [adopted](crate::SlotChanges::adopt), and
    /// takes its [id](SlotInfo::id). The credential should be the one that it has.
    #[must_use]
    #[doc(hidden)]
    pub fn succeeding(self, slot: &'a SlotInfo) -> Self {
        Self(self.0, Some(slot))
    }

    pub(crate) fn is_password(&self) -> bool {
        matches!(self.0, Credential::Password(..))
    }

    /// Passwords are only in the master block, and age recipients only in the roster.
    pub(super) fn suits(&self, index: usize) -> bool {
        match self.0 {
            Credential::Password(..) => index < SLOTS,
            Credential::Recipient(_, name) => {
                // In the master block an id comes from a check key, which the roster does not keep.
                index >= SLOTS || (name.is_none() && self.1.is_none_or(|it| it.check_key.is_some()))
            }
        }
    }
}
