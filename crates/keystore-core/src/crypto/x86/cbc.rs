//! AES-256-CBC with AES-NI, eight blocks in flight.

use std::arch::x86_64::*;

use super::{load, store};
use crate::crypto::CipherKey;

pub(super) const STREAMS: usize = 8;

type RoundKeys = [__m128i; 15];

/// FIPS 197, section 5.2. On four equal columns, the last round of AES is `SubWord` and an XOR.
#[target_feature(enable = "aes,ssse3")]
fn expand(key: &[u8; 32], keys: &mut RoundKeys) {
    let halves = key.as_chunks().0;
    (keys[0], keys[1]) = (load(&halves[0]), load(&halves[1]));
    for round in 2..15 {
        let (last_word, constant) = if round % 2 == 0 {
            (0x0c0f_0e0d, 1 << (round / 2 - 1))
        } else {
            (0x0f0e_0d0c, 0)
        };
        let spread = _mm_shuffle_epi8(keys[round - 1], _mm_set1_epi32(last_word));
        let mut sums = keys[round - 2];
        sums = _mm_xor_si128(sums, _mm_slli_si128::<4>(sums));
        sums = _mm_xor_si128(sums, _mm_slli_si128::<8>(sums));
        keys[round] = _mm_xor_si128(sums, _mm_aesenclast_si128(spread, _mm_set1_epi32(constant)));
    }
}

#[target_feature(enable = "sse2")]
fn wipe(keys: &mut [__m128i]) {
    keys.fill(_mm_setzero_si128());
    zeroize::optimization_barrier(keys);
}

/// Up to eight messages in step. A stream that has ended runs on, and its output is dropped.
#[target_feature(enable = "aes,ssse3")]
pub(super) fn encrypt(messages: &mut [(&CipherKey, &mut [u8])]) {
    let mut keys = [[_mm_setzero_si128(); 15]; STREAMS];
    let mut chains = [_mm_setzero_si128(); STREAMS];
    let mut streams: [&mut [[u8; 16]]; STREAMS] = Default::default();
    for (lane, (key, message)) in messages.iter_mut().enumerate() {
        expand(&key.key, &mut keys[lane]);
        (chains[lane], streams[lane]) = (load(&key.iv), message.as_chunks_mut().0);
    }
    for at in 0..streams.iter().map(|stream| stream.len()).max().unwrap_or(0) {
        for lane in 0..STREAMS {
            let plain = load(streams[lane].get(at).unwrap_or(&[0; 16]));
            chains[lane] = _mm_xor_si128(chains[lane], _mm_xor_si128(plain, keys[lane][0]));
        }
        for round in 1..14 {
            for (chain, keys) in chains.iter_mut().zip(&keys) {
                *chain = _mm_aesenc_si128(*chain, keys[round]);
            }
        }
        for lane in 0..STREAMS {
            chains[lane] = _mm_aesenclast_si128(chains[lane], keys[lane][14]);
            if let Some(block) = streams[lane].get_mut(at) {
                *block = store(chains[lane]);
            }
        }
    }
    wipe(keys.as_flattened_mut());
}

#[target_feature(enable = "aes,ssse3")]
pub(super) fn decrypt(key: &CipherKey, encrypted: &[u8], plain: &mut [u8]) {
    let mut keys = [_mm_setzero_si128(); 15];
    expand(&key.key, &mut keys);
    keys[1..14]
        .iter_mut()
        .for_each(|key| *key = _mm_aesimc_si128(*key));
    let (groups, rest) = encrypted.as_chunks().0.as_chunks::<STREAMS>();
    let (plain_groups, plain_rest) = plain.as_chunks_mut().0.as_chunks_mut();
    let mut chain = load(&key.iv);
    for (group, plain) in groups.iter().zip(plain_groups) {
        decrypt_blocks(&keys, &mut chain, group, plain);
    }
    for (block, plain) in rest
        .as_chunks::<1>()
        .0
        .iter()
        .zip(plain_rest.as_chunks_mut().0)
    {
        decrypt_blocks(&keys, &mut chain, block, plain);
    }
    wipe(&mut keys);
}

#[inline]
#[target_feature(enable = "aes,ssse3")]
fn decrypt_blocks<const N: usize>(
    keys: &RoundKeys,
    chain: &mut __m128i,
    encrypted: &[[u8; 16]; N],
    plain: &mut [[u8; 16]; N],
) {
    let mut states = [keys[14]; N];
    for (state, block) in states.iter_mut().zip(encrypted) {
        *state = _mm_xor_si128(*state, load(block));
    }
    for key in keys[1..14].iter().rev() {
        for state in &mut states {
            *state = _mm_aesdec_si128(*state, *key);
        }
    }
    for lane in 0..N {
        plain[lane] = store(_mm_xor_si128(
            _mm_aesdeclast_si128(states[lane], keys[0]),
            *chain,
        ));
        *chain = load(&encrypted[lane]);
    }
}
