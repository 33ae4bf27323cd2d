//! HMAC-SHA-256.

use hmac::{Hmac, KeyInit, Mac as _};
use sha2::Sha256;
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

pub(crate) type Tag = [u8; 32];

/// A key whose two padded blocks are hashed once, not for every message.
pub(crate) struct Mac {
    keyed: Hmac<Sha256>,
    /// The same as bare SHA-256 states, inner then outer, for the kernels.
    #[cfg(all(target_arch = "x86_64", not(feature = "portable")))]
    pub(super) states: Zeroizing<[[u32; 8]; 2]>,
}

impl Mac {
    /// From a key of at most 64 bytes.
    pub fn new(key: &[u8]) -> Self {
        let mut padded = Zeroizing::new([0; 64]);
        padded[..key.len()].copy_from_slice(key);
        Self {
            keyed: Hmac::new((&*padded).into()),
            #[cfg(all(target_arch = "x86_64", not(feature = "portable")))]
            states: super::x86::keyed_states(&padded),
        }
    }

    /// The all-zero key, which the format uses for checksums and digests.
    pub fn zero() -> Self {
        Self::new(&[])
    }

    pub fn of(&self, message: &[u8]) -> Tag {
        self.keyed
            .clone()
            .chain_update(message)
            .finalize()
            .into_bytes()
            .into()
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
