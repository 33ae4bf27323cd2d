//! Multi-stream kernels for x86-64, chosen at run time. All of the crate's unsafe code is here.

#![allow(unsafe_code)]

mod cbc;
mod hmac;
mod sha256;

use std::arch::is_x86_feature_detected as has;
use std::arch::x86_64::{__m128i, __m512i};
use std::mem::transmute;

pub(super) use self::hmac::keyed_states;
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
    if !(has!("sha") && has!("sse4.1")) {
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

fn has_aes() -> bool {
    has!("aes") && has!("ssse3")
}

pub(super) fn encrypt(messages: &mut [(&CipherKey, &mut [u8])]) -> bool {
    let usable = messages.len() > 1 && has_aes();
    if usable {
        // SAFETY: the processor has the features that the function enables.
        messages
            .chunks_mut(cbc::STREAMS)
            .for_each(|group| unsafe { cbc::encrypt(group) });
    }
    usable
}

pub(super) fn decrypt(key: &CipherKey, encrypted: &[u8], plain: &mut [u8]) -> bool {
    let usable = has_aes();
    if usable {
        // SAFETY: the processor has the features that the function enables.
        unsafe { cbc::decrypt(key, encrypted, plain) };
    }
    usable
}
