//! A public key that a slot can be made for, of either kind.

use std::fmt;

use keystore_core::NewSlot;
use keystore_gpg::PublicKey;

use super::AgeKey;

#[derive(Clone)]
pub(crate) enum RecipientKey {
    Gpg(PublicKey),
    Age(AgeKey),
}

impl RecipientKey {
    pub(crate) fn slot(&self) -> NewSlot<'_> {
        match self {
            Self::Gpg(key) => NewSlot::recipient(key),
            Self::Age(key) => NewSlot::age(key, key.recipient.name()),
        }
    }
}

impl fmt::Display for RecipientKey {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Gpg(key) => key.fmt(out),
            Self::Age(key) => key.recipient.fmt(out),
        }
    }
}
