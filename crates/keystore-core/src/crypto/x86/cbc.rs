//! AES-256-CBC with eight vectors in flight: of one block with AES-NI, of two with VAES.

use std::arch::x86_64::*;

use super::{load, store};
use crate::crypto::CipherKey;
use crate::crypto::lanes::Message;

const VECTORS: usize = 8;

/// Blocks of each stream that are encrypted side by side in a buffer. In place, streams that lie
/// 4096 bytes apart would evict each other from one set of the cache.
const SLICE: usize = 28;

pub(super) type RoundKeys = [__m128i; 15];

/// FIPS 197, section 5.2. On four equal columns, the last round of AES is `SubWord` and an XOR.
#[target_feature(enable = "aes,ssse3")]
pub(super) fn expand(key: &[u8; 32], keys: &mut RoundKeys) {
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

/// Section 5.3.5: the keys of the equivalent inverse cipher, which uses them from the last.
#[target_feature(enable = "aes")]
pub(super) fn invert(keys: &mut RoundKeys) {
    for key in &mut keys[1..14] {
        *key = _mm_aesimc_si128(*key);
    }
}

pub(super) fn wipe<T: Copy>(keys: &mut [T], zero: T) {
    keys.fill(zero);
    zeroize::optimization_barrier(keys);
}

/// Their count is hidden. If it unrolls them, the compiler runs one vector's rounds after another's.
#[inline]
fn middle_rounds<T>(keys: &[T; 15]) -> &[T] {
    std::hint::black_box(&keys[1..14])
}

type Slice = [[u8; 16]; SLICE];

/// Takes a slice off `start`. Failing that, it puts one together in `spare`, from the rest of
/// `start` and what `stream` has beyond that.
#[inline]
fn next_input<'a, 'b: 'a>(
    start: &mut &'b [u8],
    stream: &[[u8; 16]],
    spare: &'a mut Slice,
) -> &'a Slice {
    if let Some(whole) = start.as_chunks().0.first_chunk() {
        *start = &start[size_of::<Slice>()..];
        return whole;
    }
    let (count, rest) = (stream.len().min(SLICE), std::mem::take(start));
    spare[..count].copy_from_slice(&stream[..count]);
    spare.as_flattened_mut()[..rest.len()].copy_from_slice(rest);
    spare
}

/// Both directions, over the `WIDTH`, `join` and `split` of the module that calls it.
macro_rules! kernels {
    ($features:literal, $xor:ident, $enc:ident, $enclast:ident, $dec:ident, $declast:ident) => {
        pub const STREAMS: usize = VECTORS * WIDTH;

        /// Up to `STREAMS` messages in step. One that has ended runs on, and its output is dropped.
        #[target_feature(enable = $features)]
        pub fn encrypt(messages: &mut [Message<'_>]) {
            let zero = _mm_setzero_si128();
            let (mut own_keys, mut ivs) = ([[zero; 15]; STREAMS], [zero; STREAMS]);
            let mut streams: [&mut [[u8; 16]]; STREAMS] = Default::default();
            let mut starts: [&[u8]; STREAMS] = Default::default();
            for (lane, (key, start, message)) in messages.iter_mut().enumerate() {
                expand(&key.key, &mut own_keys[lane]);
                starts[lane] = start;
                (ivs[lane], streams[lane]) = (load(&key.iv), message.as_chunks_mut().0);
            }
            let (mut keys, mut chains) =
                ([[join(|_| zero); VECTORS]; 15], [join(|_| zero); VECTORS]);
            for vector in 0..VECTORS {
                chains[vector] = join(|part| ivs[WIDTH * vector + part]);
                for round in 0..15 {
                    keys[round][vector] = join(|part| own_keys[WIDTH * vector + part][round]);
                }
            }
            let [mut spares, mut slices] = [[[[0; 16]; SLICE]; STREAMS]; 2];
            while streams.iter().any(|stream| !stream.is_empty()) {
                let (mut steps, mut inputs) = (0, [&[[0; 16]; SLICE]; STREAMS]);
                for (lane, spare) in spares.iter_mut().enumerate() {
                    steps = steps.max(streams[lane].len());
                    inputs[lane] = next_input(&mut starts[lane], streams[lane], spare);
                }
                for at in 0..steps.min(SLICE) {
                    for vector in 0..VECTORS {
                        let plain = join(|part| load(&inputs[WIDTH * vector + part][at]));
                        chains[vector] = $xor(chains[vector], $xor(plain, keys[0][vector]));
                    }
                    for keys in middle_rounds(&keys) {
                        for vector in 0..VECTORS {
                            chains[vector] = $enc(chains[vector], keys[vector]);
                        }
                    }
                    for vector in 0..VECTORS {
                        chains[vector] = $enclast(chains[vector], keys[14][vector]);
                        let blocks = split(chains[vector]);
                        for part in 0..WIDTH {
                            slices[WIDTH * vector + part][at] = store(blocks[part]);
                        }
                    }
                }
                for (slice, stream) in slices.iter().zip(&mut streams) {
                    let count = stream.len().min(SLICE);
                    stream[..count].copy_from_slice(&slice[..count]);
                    *stream = &mut std::mem::take(stream)[count..];
                }
            }
            wipe(spares.as_flattened_mut(), [0; 16]);
            wipe(slices.as_flattened_mut(), [0; 16]);
            wipe(own_keys.as_flattened_mut(), zero);
            wipe(keys.as_flattened_mut(), join(|_| zero));
        }

        #[target_feature(enable = $features)]
        pub fn decrypt(key: &CipherKey, encrypted: &[u8], plain: &mut [u8]) {
            let mut keys = [_mm_setzero_si128(); 15];
            expand(&key.key, &mut keys);
            invert(&mut keys);
            let (groups, rest) = encrypted.as_chunks().0.as_chunks();
            let (plain_groups, plain_rest) = plain.as_chunks_mut().0.as_chunks_mut();
            let mut before = &*key.iv;
            for (group, plain) in groups.iter().zip(plain_groups) {
                decrypt_group(&keys, before, group, plain);
                before = &group[STREAMS - 1];
            }
            let (mut group, mut spare) = ([[0; 16]; STREAMS], [[0; 16]; STREAMS]);
            group[..rest.len()].copy_from_slice(rest);
            decrypt_group(&keys, before, &group, &mut spare);
            plain_rest.copy_from_slice(&spare[..rest.len()]);
            wipe(&mut spare, [0; 16]);
            wipe(&mut keys, _mm_setzero_si128());
        }

        /// Decrypts whole groups in place, under inverted keys. Returns the rest, and its IV.
        #[target_feature(enable = $features)]
        pub fn decrypt_groups<'a>(
            keys: &RoundKeys,
            mut before: [u8; 16],
            blocks: &'a mut [[u8; 16]],
        ) -> ([u8; 16], &'a mut [[u8; 16]]) {
            let (groups, rest) = blocks.as_chunks_mut();
            for group in groups {
                let encrypted = *group;
                decrypt_group(keys, &before, &encrypted, group);
                before = encrypted[STREAMS - 1];
            }
            (before, rest)
        }

        #[inline]
        #[target_feature(enable = $features)]
        fn decrypt_group(
            keys: &RoundKeys,
            before: &[u8; 16],
            group: &[[u8; 16]; STREAMS],
            plain: &mut [[u8; 16]; STREAMS],
        ) {
            let mut states = [join(|_| keys[14]); VECTORS];
            for vector in 0..VECTORS {
                states[vector] = $xor(
                    states[vector],
                    join(|part| load(&group[WIDTH * vector + part])),
                );
            }
            for key in middle_rounds(keys).iter().rev() {
                for state in &mut states {
                    *state = $dec(*state, join(|_| *key));
                }
            }
            for vector in 0..VECTORS {
                let chain = join(|part| {
                    load(
                        (WIDTH * vector + part)
                            .checked_sub(1)
                            .map_or(before, |at| &group[at]),
                    )
                });
                let blocks = split($xor($declast(states[vector], join(|_| keys[0])), chain));
                for part in 0..WIDTH {
                    plain[WIDTH * vector + part] = store(blocks[part]);
                }
            }
        }
    };
}

pub(super) mod narrow {
    use super::*;

    const WIDTH: usize = 1;

    fn join(block: impl Fn(usize) -> __m128i) -> __m128i {
        block(0)
    }

    fn split(vector: __m128i) -> [__m128i; WIDTH] {
        [vector]
    }

    kernels!(
        "aes,ssse3",
        _mm_xor_si128,
        _mm_aesenc_si128,
        _mm_aesenclast_si128,
        _mm_aesdec_si128,
        _mm_aesdeclast_si128
    );
}

pub(super) mod wide {
    use super::*;

    const WIDTH: usize = 2;

    #[inline]
    #[target_feature(enable = "aes,avx2,vaes")]
    fn join(block: impl Fn(usize) -> __m128i) -> __m256i {
        _mm256_set_m128i(block(1), block(0))
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn split(vector: __m256i) -> [__m128i; WIDTH] {
        [
            _mm256_castsi256_si128(vector),
            _mm256_extracti128_si256::<1>(vector),
        ]
    }

    kernels!(
        "aes,avx2,vaes",
        _mm256_xor_si256,
        _mm256_aesenc_epi128,
        _mm256_aesenclast_epi128,
        _mm256_aesdec_epi128,
        _mm256_aesdeclast_epi128
    );
}
