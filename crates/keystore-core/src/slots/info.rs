//! What can be told about slots without opening them.

use super::credentials::fingerprint;
use super::{AgeRecord, GpgRecord, Kdf};
use crate::crypto::{Keys, Tag};
use crate::format::master::{Lock, Master, Slot, SlotId};
use crate::format::roster::Roster;
use crate::limits::SLOTS;

/// A slot that is in use. One that was written again differs, even with the same password.
#[derive(Clone, Debug, Eq)]
pub struct SlotInfo {
    number: u8,
    id: SlotId,
    /// What the id comes from. It opens nothing.
    pub(super) check_key: Option<[u8; 32]>,
    kind: SlotKind,
    record: Option<GpgRecord>,
    age_record: Option<AgeRecord>,
    fingerprint: Option<Tag>,
    authenticated: bool,
    lapsed: bool,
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
    /// An age identity.
    Age,
}

impl SlotInfo {
    /// From 1 to 7 in the master block, and from 8 on for further recipients.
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

    /// The record of a GPG slot.
    pub fn gpg_record(&self) -> Option<&GpgRecord> {
        self.record.as_ref()
    }

    /// The record of an age slot.
    pub fn age_record(&self) -> Option<&AgeRecord> {
        self.age_record.as_ref()
    }

    /// Whether akt 0.1 has rekeyed the wallet without this slot, which opens nothing until it is
    /// written anew. A locked wallet cannot tell.
    pub fn is_lapsed(&self) -> bool {
        self.lapsed
    }

    /// Whether this library wrote the slot's record, byte for byte, under the wallet's keys.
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
            SlotKind::Gpg | SlotKind::Age | SlotKind::Unknown => None,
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
            check_key: slot.locked().map(|sets| sets.check_key),
            kind,
            record,
            age_record: None,
            lapsed: false,
            fingerprint: slot.locked().map(fingerprint),
            authenticated: vouched[usize::from(number) - 1],
        }
    })
    .collect()
}

/// Without `keys`, no member counts as authenticated, and none as lapsed.
pub(crate) fn describe_roster(roster: &Roster, keys: Option<&Keys>) -> Vec<SlotInfo> {
    let members = roster.members.iter().map(|(index, member)| {
        let holds = keys.map(|keys| member.holds(keys));
        SlotInfo {
            number: *index as u8 + 1,
            id: member.id,
            check_key: None,
            kind: match member.name {
                Some(_) => SlotKind::Age,
                None => SlotKind::Gpg,
            },
            record: GpgRecord::of(member),
            age_record: AgeRecord::of(member),
            fingerprint: Some(member.check),
            authenticated: holds == Some(true),
            lapsed: holds == Some(false),
        }
    });
    members.collect()
}
