//! Multi-stream kernels for x86-64, chosen at run time. All of the crate's unsafe code is here.

#![allow(unsafe_code)]

mod cbc;
mod hmac;
mod sha256;
mod short;

use std::arch::is_x86_feature_detected as has;
use std::arch::x86_64::{__m128i, __m512i};
use std::mem::transmute;

use zeroize::Zeroizing;

use self::cbc::{narrow, wide};
pub(super) use self::hmac::{KeyedStates, keyed_states};
pub(super) use self::short::Schedule;
use super::{CipherKey, Mac, Tag};

fn load(bytes: &[u8; 16]) -> __m128i {
    // SAFETY: both types are 16 bytes, and every bit pattern is valid in both.
    unsafe { transmute(*bytes) }
}

fn store(vector: __m128i) -> [u8; 16] {
    // SAFETY: as in `load`.
    unsafe { transmute(vector) }
}

fn load_wide(bytes: &[u8; 64]) -> __m512i {
    // SAFETY: both types are 64 bytes, and every bit pattern is valid in both.
    unsafe { transmute(*bytes) }
}

fn from_words(words: [u32; 16]) -> __m512i {
    // SAFETY: as in `load_wide`.
    unsafe { transmute(words) }
}

fn to_words(vector: __m512i) -> [u32; 16] {
    // SAFETY: as in `load_wide`.
    unsafe { transmute(vector) }
}

/// Tags the first messages, which all have one length, and returns how many.
pub(super) fn macs(mac: &Mac, messages: &[&[u8]], tags: &mut [Tag]) -> usize {
    if (12..=16).contains(&messages.len()) && has!("avx512f") && has!("avx512bw") {
        // SAFETY: the processor has the features that the function enables.
        hmac::tag(mac, messages, tags, |states, blocks| unsafe {
            sha256::sixteen(states, blocks)
        });
        return messages.len();
    }
    if !has_sha() {
        return 0;
    }
    for (pair, tags) in messages.chunks_exact(2).zip(tags.chunks_exact_mut(2)) {
        // SAFETY: the processor has the features that the function enables.
        hmac::tag(mac, pair, tags, |states, blocks| unsafe {
            sha256::two(states, blocks)
        });
    }
    messages.len() / 2 * 2
}

/// The first 32 bytes of PBKDF2-HMAC-SHA256.
pub(super) fn pbkdf2(password: &[u8], salt: &[u8], rounds: u32, output: &mut Tag) -> bool {
    if !has_sha() {
        return false;
    }
    let mac = Mac::new(password);
    let first = Zeroizing::new(mac.of(&[salt, &1u32.to_be_bytes()].concat()));
    let first = std::array::from_fn(|word| u32::from_be_bytes(first.as_chunks().0[word]));
    // SAFETY: the processor has the features that the function enables.
    let sum = Zeroizing::new(unsafe {
        sha256::chained_tags(&mac.states, first, rounds.saturating_sub(1))
    });
    for (bytes, word) in output.chunks_exact_mut(4).zip(*sum) {
        bytes.copy_from_slice(&word.to_be_bytes());
    }
    true
}

fn has_sha() -> bool {
    has!("sha") && has!("sse4.1")
}

fn has_aes() -> bool {
    has!("aes") && has!("ssse3")
}

impl Schedule {
    pub fn new(key: &[u8; 32]) -> Option<Self> {
        // SAFETY: the processor has the features that the function enables.
        has_aes().then(|| unsafe { Self::expand(key) })
    }

    pub fn encrypt(&self, iv: &[u8; 16], bytes: &mut [u8]) {
        // SAFETY: `new` found the features that the function enables.
        unsafe { self.chain_forward(iv, bytes) }
    }

    pub fn decrypt(&self, iv: &[u8; 16], bytes: &mut [u8]) {
        // SAFETY: `new` found the features that the function enables.
        unsafe { self.chain_back(iv, bytes) }
    }
}

fn has_vaes() -> bool {
    has!("aes") && has!("avx2") && has!("vaes")
}

pub(super) fn encrypt(messages: &mut [(&CipherKey, &mut [u8])]) -> bool {
    if messages.len() > narrow::STREAMS && has_vaes() {
        // SAFETY: the processor has the features that the function enables.
        messages
            .chunks_mut(wide::STREAMS)
            .for_each(|group| unsafe { wide::encrypt(group) });
    } else if messages.len() > 1 && has_aes() {
        // SAFETY: the processor has the features that the function enables.
        messages
            .chunks_mut(narrow::STREAMS)
            .for_each(|group| unsafe { narrow::encrypt(group) });
    } else {
        return false;
    }
    true
}

pub(super) fn decrypt(key: &CipherKey, encrypted: &[u8], plain: &mut [u8]) -> bool {
    if encrypted.len() >= 16 * wide::STREAMS && has_vaes() {
        // SAFETY: the processor has the features that the function enables.
        unsafe { wide::decrypt(key, encrypted, plain) };
    } else if has_aes() {
        // SAFETY: the processor has the features that the function enables.
        unsafe { narrow::decrypt(key, encrypted, plain) };
    } else {
        return false;
    }
    true
}
