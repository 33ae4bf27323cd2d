//! What can be told about slots without opening them.

use super::credentials::fingerprint;
use super::{GpgRecord, Kdf};
use crate::crypto::Tag;
use crate::format::master::{Lock, Master, Slot, SlotId};
use crate::limits::SLOTS;

/// A slot that is in use. One that was written again differs, even with the same password.
#[derive(Clone, Debug, Eq)]
pub struct SlotInfo {
    number: u8,
    id: SlotId,
    kind: SlotKind,
    record: Option<GpgRecord>,
    fingerprint: Option<Tag>,
    authenticated: bool,
}

/// A locked wallet cannot tell what is authenticated, and its slots are the same all the same.
impl PartialEq for SlotInfo {
    fn eq(&self, other: &Self) -> bool {
        (self.number, self.kind, &self.record, self.fingerprint)
            == (other.number, other.kind, &other.record, other.fingerprint)
    }
}

/// What opens a slot, and at what cost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the variants explain their fields")]
pub enum SlotKind {
    /// A password, through PBKDF2 with two counters.
    #[non_exhaustive]
    Pbkdf2 { key_rounds: u32, iv_rounds: u32 },
    /// A password, through Argon2id.
    #[non_exhaustive]
    Argon2id {
        memory_kib: u32,
        passes: u32,
        lanes: u32,
    },
    /// A GPG key.
    Gpg,
    /// A type that this version does not know.
    Unknown,
}

impl SlotInfo {
    /// From 1 to 7.
    pub fn number(&self) -> u8 {
        self.number
    }

    /// Names the slot in every copy of the wallet. It outlasts [`rekey`](crate::Wallet::rekey) and
    /// [`renew`](crate::SlotChanges::renew). A slot that is added or replaced gets a new one.
    pub fn id(&self) -> [u8; 16] {
        self.id
    }

    /// What opens it.
    pub fn kind(&self) -> SlotKind {
        self.kind
    }

    /// The header record of a GPG slot.
    pub fn gpg_record(&self) -> Option<&GpgRecord> {
        self.record.as_ref()
    }

    /// Whether this library wrote the slot's GPG record, byte for byte, under the wallet's keys.
    /// Anyone who can write the file may have put the recipients of any other record there.
    pub fn is_authenticated(&self) -> bool {
        self.authenticated
    }

    /// The same derivation at the same cost, for a slot that replaces this one.
    pub fn kdf(&self) -> Option<Kdf> {
        match self.kind {
            SlotKind::Pbkdf2 {
                key_rounds,
                iv_rounds,
            } => Kdf::pbkdf2(key_rounds.min(iv_rounds), key_rounds.max(iv_rounds)).ok(),
            SlotKind::Argon2id {
                memory_kib,
                passes,
                lanes,
            } => Some(
                Kdf::argon2id_with(memory_kib, passes, lanes).unwrap_or_else(|_| Kdf::argon2id()),
            ),
            SlotKind::Gpg | SlotKind::Unknown => None,
        }
    }
}

pub(crate) fn describe(
    master: &Master,
    records: &[GpgRecord],
    vouched: [bool; SLOTS],
) -> Vec<SlotInfo> {
    let used = master
        .slots
        .iter()
        .zip(1..)
        .filter(|(slot, _)| **slot != Slot::Free);
    used.map(|(slot, number)| {
        let kind = match slot.locked().map(|sets| &sets.lock) {
            Some(&Lock::Pbkdf2 {
                key_rounds,
                iv_rounds,
                ..
            }) => SlotKind::Pbkdf2 {
                key_rounds,
                iv_rounds,
            },
            Some(&Lock::Argon2id {
                memory_kib,
                passes,
                lanes,
                ..
            }) => SlotKind::Argon2id {
                memory_kib,
                passes,
                lanes,
            },
            Some(Lock::Gpg { .. }) => SlotKind::Gpg,
            None => SlotKind::Unknown,
        };
        let record = records
            .iter()
            .find(|record| Some(record.tag()) == slot.gpg_tag())
            .cloned();
        SlotInfo {
            number,
            id: slot.id().unwrap_or_default(),
            kind,
            record,
            fingerprint: slot.locked().map(fingerprint),
            authenticated: vouched[usize::from(number) - 1],
        }
    })
    .collect()
}
