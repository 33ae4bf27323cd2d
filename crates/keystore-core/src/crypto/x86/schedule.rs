//! AES-256-CBC of one message, under a key that is used often: descriptors, wrapped keys and pages.
//! On processors with VAES, the `aes` crate takes longer to set up a short call than to run it.

use std::arch::x86_64::*;

use super::cbc::{RoundKeys, expand, invert, wipe};
use super::{load, store};

/// It exists only where the processor has AES-NI.
pub(in crate::crypto) struct Schedule {
    forward: RoundKeys,
    pub(super) inverse: RoundKeys,
}

impl Schedule {
    #[target_feature(enable = "aes,ssse3")]
    pub(super) fn expand(key: &[u8; 32]) -> Self {
        let mut new = Self {
            forward: [_mm_setzero_si128(); 15],
            inverse: [_mm_setzero_si128(); 15],
        };
        expand(key, &mut new.forward);
        new.inverse = new.forward;
        invert(&mut new.inverse);
        new
    }

    #[target_feature(enable = "aes")]
    pub(super) fn chain_forward(&self, iv: &[u8; 16], bytes: &mut [u8]) {
        let mut chain = load(iv);
        for block in bytes.as_chunks_mut().0 {
            chain = _mm_xor_si128(_mm_xor_si128(chain, load(block)), self.forward[0]);
            for key in &self.forward[1..14] {
                chain = _mm_aesenc_si128(chain, *key);
            }
            chain = _mm_aesenclast_si128(chain, self.forward[14]);
            *block = store(chain);
        }
    }

    #[target_feature(enable = "aes")]
    pub(super) fn chain_back(&self, iv: &[u8; 16], blocks: &mut [[u8; 16]]) {
        let mut chain = load(iv);
        for block in blocks {
            let encrypted = load(block);
            let mut state = _mm_xor_si128(encrypted, self.inverse[14]);
            for key in self.inverse[1..14].iter().rev() {
                state = _mm_aesdec_si128(state, *key);
            }
            *block = store(_mm_xor_si128(
                _mm_aesdeclast_si128(state, self.inverse[0]),
                chain,
            ));
            chain = encrypted;
        }
    }
}

impl Drop for Schedule {
    fn drop(&mut self) {
        wipe(&mut self.forward, load(&[0; 16]));
        wipe(&mut self.inverse, load(&[0; 16]));
    }
}
