//! Multi-stream kernels for x86-64, chosen at run time. All of the crate's unsafe code is here.

#![allow(unsafe_code)]

mod cbc;
mod hmac;
mod rounds;
mod schedule;
mod sha256;

use std::arch::is_x86_feature_detected as has;
use std::arch::x86_64::{__m128i, __m256i, __m512i};
use std::mem::transmute_copy;

use zeroize::Zeroizing;

use self::cbc::{narrow, wide};
pub(super) use self::hmac::{KeyedStates, keyed_states};
use self::rounds::{eight, one, sixteen};
pub(super) use self::schedule::Schedule;
use super::lanes::Message;
use super::tiers::Extension;
use super::{CipherKey, Mac, Tag};

/// A type without padding, in which every bit pattern is valid. It is private, so these are all.
trait Plain: Copy {}
impl Plain for u8 {}
impl Plain for u32 {}
impl Plain for __m128i {}
impl Plain for __m256i {}
impl Plain for __m512i {}
impl<T: Plain, const N: usize> Plain for [T; N] {}

#[inline(always)]
fn reinterpret<A: Plain, B: Plain>(bits: A) -> B {
    const { assert!(size_of::<A>() == size_of::<B>()) };
    // SAFETY: the types are plain and of one size, and the copy needs no alignment.
    unsafe { transmute_copy(&bits) }
}

#[inline(always)]
fn load(bytes: &[u8; 16]) -> __m128i {
    reinterpret(*bytes)
}

#[inline(always)]
fn store(vector: __m128i) -> [u8; 16] {
    reinterpret(vector)
}

/// Whether the processor has it.
pub(super) fn has(extension: Extension) -> bool {
    match extension {
        Extension::Sha => has!("sha") && has!("sse4.1"),
        Extension::Vaes => has!("aes") && has!("avx2") && has!("vaes"),
        Extension::Avx512 => has!("avx512f") && has!("avx512bw"),
    }
}

fn uses(extension: Extension) -> bool {
    extension.is_allowed() && has(extension)
}

pub(super) fn has_avx2() -> bool {
    has!("avx2") && has!("bmi1") && has!("bmi2")
}

fn has_aes() -> bool {
    has!("aes") && has!("ssse3")
}

/// Tags the first of at most 16 messages, and returns how many. A kernel takes as long for one
/// lane as for all, so it gets only messages that keep enough of them busy.
pub(super) fn macs(mac: &Mac, messages: &[&[u8]], tags: &mut [Tag]) -> usize {
    let worthwhile = if uses(Extension::Sha) { 12 } else { 2 };
    if uses(Extension::Avx512) && hmac::busy_lanes(messages) >= worthwhile {
        // SAFETY: the processor has the features that the function enables.
        hmac::tag(mac, messages, tags, |states, blocks| unsafe {
            sixteen::compress(states, blocks)
        });
        return messages.len();
    }
    if uses(Extension::Sha) {
        for (pair, tags) in messages.chunks_exact(2).zip(tags.chunks_exact_mut(2)) {
            // SAFETY: the processor has the features that the function enables.
            hmac::tag(mac, pair, tags, |states, blocks| unsafe {
                sha256::two(states, blocks)
            });
        }
        return messages.len() / 2 * 2;
    }
    let mut done = 0;
    for (group, tags) in messages.chunks(8).zip(tags.chunks_mut(8)) {
        if !has_avx2() || hmac::busy_lanes(group) < 2 {
            break;
        }
        // SAFETY: the processor has the features that the function enables.
        hmac::tag(mac, group, tags, |states, blocks| unsafe {
            eight::compress(states, blocks)
        });
        done += group.len();
    }
    done
}

/// With the SHA extensions, RustCrypto is as fast for one message.
pub(super) fn mac(mac: &Mac, message: &[u8]) -> Option<Tag> {
    (!uses(Extension::Sha) && has_avx2()).then(|| {
        let mut tags = [Tag::default()];
        // SAFETY: the processor has the features that the function enables.
        hmac::tag(mac, &[message], &mut tags, |states, blocks| unsafe {
            one::compress(states, blocks)
        });
        tags[0]
    })
}

/// The first 32 bytes of PBKDF2-HMAC-SHA256.
pub(super) fn pbkdf2(password: &[u8], salt: &[u8], rounds: u32, output: &mut Tag) -> bool {
    let chained_tags = match (uses(Extension::Sha), has_avx2()) {
        (true, _) => sha256::chained_tags,
        (false, true) => one::chained_tags,
        (false, false) => return false,
    };
    let mac = Mac::new(password);
    let first = Zeroizing::new(mac.of(&[salt, &1u32.to_be_bytes()].concat()));
    let first = std::array::from_fn(|word| u32::from_be_bytes(first.as_chunks().0[word]));
    // SAFETY: the processor has the features that the function enables.
    let sum = Zeroizing::new(unsafe { chained_tags(&mac.states, first, rounds.saturating_sub(1)) });
    for (bytes, word) in output.chunks_exact_mut(4).zip(*sum) {
        bytes.copy_from_slice(&word.to_be_bytes());
    }
    true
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
        let blocks = bytes.as_chunks_mut().0;
        let (iv, rest) = match blocks.len() {
            ..narrow::STREAMS => (*iv, blocks),
            // SAFETY: the processor has the features that the function enables.
            _ if uses(Extension::Vaes) => unsafe {
                wide::decrypt_groups(&self.inverse, *iv, blocks)
            },
            // SAFETY: `new` found the features that the function enables.
            _ => unsafe { narrow::decrypt_groups(&self.inverse, *iv, blocks) },
        };
        // SAFETY: `new` found the features that the function enables.
        unsafe { self.chain_back(&iv, rest) }
    }
}

pub(super) fn encrypt(messages: &mut [Message<'_>]) -> bool {
    if messages.len() > narrow::STREAMS && uses(Extension::Vaes) {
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
    if encrypted.len() >= 16 * wide::STREAMS && uses(Extension::Vaes) {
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
