//! Slots as they are shown to the user.

use std::fmt;

use keystore_core::{SlotInfo, SlotKind};
use keystore_gpg::{Gpg, Reader};

pub(crate) fn is_password_slot(slot: &SlotInfo) -> bool {
    matches!(
        slot.kind(),
        SlotKind::Pbkdf2 { .. } | SlotKind::Argon2id { .. }
    )
}

/// One slot. It displays as its type and cost or recipient, and serializes for `--json`.
#[derive(serde::Serialize)]
pub(crate) struct SlotRow {
    pub number: u8,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    lapsed: bool,
    #[serde(flatten)]
    detail: Detail,
}

#[derive(serde::Serialize)]
#[serde(tag = "type", rename_all = "lowercase")]
enum Detail {
    Pbkdf2 {
        key_rounds: u32,
        iv_rounds: u32,
    },
    Argon2id {
        memory_kib: u32,
        passes: u32,
        lanes: u32,
    },
    Gpg {
        /// The first of the readers.
        key_id: Option<String>,
        user_id: Option<String>,
        #[serde(serialize_with = "serialize_readers")]
        readers: Vec<Reader>,
        authenticated: bool,
    },
    Age {
        recipient: String,
        authenticated: bool,
    },
    Unknown,
}

fn serialize_readers<S: serde::Serializer>(readers: &[Reader], out: S) -> Result<S::Ok, S::Error> {
    out.collect_seq(readers.iter().map(|reader| {
        serde_json::json!({
            "key_id": reader.id().map(|id| id.to_string()),
            "user_id": reader.user_id(),
            "additional": reader.is_additional(),
        })
    }))
}

impl SlotRow {
    /// Runs gpg to name a recipient.
    pub(super) fn new(slot: &SlotInfo, gpg: &Gpg) -> Self {
        let detail = match slot.kind() {
            SlotKind::Pbkdf2 {
                key_rounds,
                iv_rounds,
                ..
            } => Detail::Pbkdf2 {
                key_rounds,
                iv_rounds,
            },
            SlotKind::Argon2id {
                memory_kib,
                passes,
                lanes,
                ..
            } => Detail::Argon2id {
                memory_kib,
                passes,
                lanes,
            },
            SlotKind::Gpg => {
                let readers = slot.gpg_record().map(|record| gpg.readers_of(record));
                let readers = readers.unwrap_or_default();
                let first = readers.first();
                Detail::Gpg {
                    key_id: first.and_then(Reader::id).map(|id| id.to_string()),
                    user_id: first.and_then(Reader::user_id).map(str::to_owned),
                    readers,
                    authenticated: slot.is_authenticated(),
                }
            }
            _ => slot
                .age_record()
                .map_or(Detail::Unknown, |record| Detail::Age {
                    recipient: record.recipient().to_owned(),
                    authenticated: slot.is_authenticated(),
                }),
        };
        Self {
            number: slot.number(),
            lapsed: slot.is_lapsed(),
            detail,
        }
    }
}

impl fmt::Display for SlotRow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.lapsed {
            f.write_str("lapsed: ")?;
        }
        match &self.detail {
            Detail::Pbkdf2 {
                key_rounds,
                iv_rounds,
            } => {
                write!(f, "password, PBKDF2 with {key_rounds} + {iv_rounds} rounds")
            }
            Detail::Argon2id {
                memory_kib,
                passes,
                lanes,
            } => {
                let mib = memory_kib / 1024;
                write!(
                    f,
                    "password, Argon2id with {mib} MiB, {passes} passes, {lanes} lanes"
                )
            }
            Detail::Gpg {
                key_id, readers, ..
            } => {
                match readers.first().filter(|_| key_id.is_some()) {
                    Some(first) => write!(f, "GPG key {first}")?,
                    None => f.write_str("GPG, recipient unknown")?,
                }
                let mut others = readers.iter().skip(1);
                others.try_for_each(|reader| write!(f, ", also read by {reader}"))
            }
            Detail::Age { recipient, .. } => write!(f, "age recipient {recipient}"),
            Detail::Unknown => f.write_str("of a type that this version does not know"),
        }
    }
}
