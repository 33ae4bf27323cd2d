//! HMAC-SHA-256.

use hmac::{Hmac, KeyInit, Mac as _};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use super::kernels;

pub(crate) type Tag = [u8; 32];

/// A key whose two padded blocks are hashed once, not for every message.
pub(crate) struct Mac {
    keyed: Hmac<Sha256>,
    /// The same, in the form that the kernels take.
    #[allow(dead_code, reason = "not every target has kernels")]
    pub(super) states: kernels::KeyedStates,
}

impl Mac {
    pub fn new(key: &[u8]) -> Self {
        let mut padded = Zeroizing::new([0; 64]);
        match padded.get_mut(..key.len()) {
            Some(start) => start.copy_from_slice(key),
            None => padded[..32].copy_from_slice(&Sha256::digest(key)),
        }
        Self {
            keyed: Hmac::new((&*padded).into()),
            states: kernels::keyed_states(&padded),
        }
    }

    /// The all-zero key, which the format uses for checksums and digests.
    pub fn zero() -> Self {
        Self::new(&[])
    }

    pub fn of(&self, message: &[u8]) -> Tag {
        kernels::mac(self, message).unwrap_or_else(|| self.of_parts([message]))
    }

    /// Of the parts, joined.
    pub fn of_parts<'a>(&self, parts: impl IntoIterator<Item = &'a [u8]>) -> Tag {
        let mut mac = self.keyed.clone();
        parts.into_iter().for_each(|part| mac.update(part));
        mac.finalize().into_bytes().into()
    }
}

/// Compares in constant time, eight bytes at a step.
pub(crate) fn equal(left: &[u8], right: &[u8]) -> bool {
    let ((left_words, left_rest), (right_words, right_rest)) =
        (left.as_chunks(), right.as_chunks());
    let words = left_words.iter().zip(right_words);
    let difference = words.fold(0, |all, (a, b)| {
        all | (u64::from_ne_bytes(*a) ^ u64::from_ne_bytes(*b))
    });
    left.len() == right.len() && bool::from(difference.ct_eq(&0) & left_rest.ct_eq(right_rest))
}
