//! Slots as they are shown to the user.

use std::fmt;

use keystore_core::{SlotInfo, SlotKind};
use keystore_gpg::{Gpg, KeyId};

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
        key_id: Option<String>,
        user_id: Option<String>,
    },
    Unknown,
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
                let id = slot.gpg_record().and_then(KeyId::of);
                Detail::Gpg {
                    key_id: id.map(|id| id.to_string()),
                    user_id: id.and_then(|id| gpg.user_id(id)),
                }
            }
            _ => Detail::Unknown,
        };
        Self {
            number: slot.number(),
            detail,
        }
    }
}

impl fmt::Display for SlotRow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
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
            Detail::Gpg { key_id: None, .. } => f.write_str("GPG, recipient unknown"),
            Detail::Gpg {
                key_id: Some(id),
                user_id,
            } => {
                write!(
                    f,
                    "GPG key {id} ({})",
                    user_id.as_deref().unwrap_or("not in your keyring")
                )
            }
            Detail::Unknown => f.write_str("of a type that this version does not know"),
        }
    }
}
