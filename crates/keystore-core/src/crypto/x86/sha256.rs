//! SHA-256's constants, and its compression function (FIPS 180-4, 6.2.2) with the SHA extensions.

use std::arch::x86_64::*;

use super::{load, store};

pub(super) type State = [u32; 8];
pub(super) type Blocks<'a> = &'a [[u8; 64]];

/// The first 32 bits of the fractions of the `degree`th roots of the first primes.
const fn root_fractions<const N: usize>(degree: u32) -> [u32; N] {
    let (mut fractions, mut found, mut candidate) = ([0; N], 0, 1u128);
    while found < N {
        candidate += 1;
        let mut divisor = 2;
        while candidate % divisor != 0 {
            divisor += 1;
        }
        if divisor == candidate {
            let (mut root, mut bit) = (0u128, 1 << 36);
            while bit > 0 {
                if (root | bit).pow(degree) <= candidate << (32 * degree) {
                    root |= bit;
                }
                bit >>= 1;
            }
            fractions[found] = root as u32;
            found += 1;
        }
    }
    fractions
}

pub(super) const INITIAL: State = root_fractions(2);
pub(super) const ROUND_CONSTANTS: [u32; 64] = root_fractions(3);

/// Turns each word of a vector from big-endian.
pub(super) const BYTE_SWAP: [u8; 16] = [3, 2, 1, 0, 7, 6, 5, 4, 11, 10, 9, 8, 15, 14, 13, 12];

/// Written out, so that arrays indexed by the counter live in registers.
macro_rules! unroll {
    ($counter:ident in [$($value:literal)*] $body:block) => { $({ let $counter: usize = $value; $body })* };
}
pub(super) use unroll;

/// Four words, the first one highest.
#[inline]
#[target_feature(enable = "sse2")]
fn vector([a, b, c, d]: [u32; 4]) -> __m128i {
    _mm_set_epi32(a as i32, b as i32, c as i32, d as i32)
}

/// A state in the order that the SHA extensions want: ABEF, then CDGH.
type Packed = [__m128i; 2];

#[inline]
#[target_feature(enable = "sse2")]
fn pack([a, b, c, d, e, f, g, h]: State) -> Packed {
    [vector([a, b, e, f]), vector([c, d, g, h])]
}

fn unpack([abef, cdgh]: Packed) -> State {
    let words =
        |vector| [96, 64, 32, 0].map(|shift| (u128::from_le_bytes(store(vector)) >> shift) as u32);
    let ([a, b, e, f], [c, d, g, h]) = (words(abef), words(cdgh));
    [a, b, c, d, e, f, g, h]
}

/// Compresses one block of each lane, given as `words`, into `states`. A macro, since a function
/// with target features cannot be forced inline.
macro_rules! compress {
    ($states:ident, $words:ident, [$($lane:literal)*]) => {{
        let before = $states;
        unroll!(step in [0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15] {
            let k = &ROUND_CONSTANTS[4 * step..];
            unroll!(lane in [$($lane)*] {
                let (w, [abef, cdgh]) = (&mut $words[lane], &mut $states[lane]);
                if step >= 4 {
                    let older = _mm_sha256msg1_epu32(w[step % 4], w[(step + 1) % 4]);
                    let newer = _mm_alignr_epi8::<4>(w[(step + 3) % 4], w[(step + 2) % 4]);
                    w[step % 4] = _mm_sha256msg2_epu32(_mm_add_epi32(older, newer), w[(step + 3) % 4]);
                }
                let sums = _mm_add_epi32(w[step % 4], vector([k[3], k[2], k[1], k[0]]));
                *cdgh = _mm_sha256rnds2_epu32(*cdgh, *abef, sums);
                *abef = _mm_sha256rnds2_epu32(*abef, *cdgh, _mm_shuffle_epi32::<0x0e>(sums));
            });
        });
        for (half, before) in $states.as_flattened_mut().iter_mut().zip(before.as_flattened()) {
            *half = _mm_add_epi32(*half, *before);
        }
    }};
}

/// Two streams of equal length.
#[target_feature(enable = "sha,sse4.1")]
pub(super) fn two(states: &mut [State; 2], [first, second]: [Blocks<'_>; 2]) {
    let mut packed = [pack(states[0]), pack(states[1])];
    for (first, second) in first.iter().zip(second) {
        let mut words = [[load(&BYTE_SWAP); 4]; 2];
        for (word, bytes) in words
            .as_flattened_mut()
            .iter_mut()
            .zip(first.as_chunks().0.iter().chain(second.as_chunks().0))
        {
            *word = _mm_shuffle_epi8(load(bytes), *word);
        }
        compress!(packed, words, [0 1]);
    }
    *states = [unpack(packed[0]), unpack(packed[1])];
}

/// The XOR of a tag and of the `count` tags that follow when each is the HMAC of the one before:
/// the loop of PBKDF2, which here never leaves the registers.
#[target_feature(enable = "sha,sse4.1")]
pub(super) fn chained_tags(keyed: &[State; 2], first: State, count: u32) -> State {
    let (keyed, mut tag) = ([pack(keyed[0]), pack(keyed[1])], pack(first));
    // A tag is followed by the end mark, and by its length in bits with the key block.
    let (mut sum, padding) = (
        tag,
        [vector([0, 0, 0, 1 << 31]), vector([8 * (64 + 32), 0, 0, 0])],
    );
    for _ in 0..count {
        for start in keyed {
            let [abcd, efgh] = [
                _mm_unpackhi_epi64(tag[0], tag[1]),
                _mm_unpacklo_epi64(tag[0], tag[1]),
            ];
            let mut words = [[
                _mm_shuffle_epi32::<0xb1>(abcd),
                _mm_shuffle_epi32::<0xb1>(efgh),
                padding[0],
                padding[1],
            ]];
            let mut state = [start];
            compress!(state, words, [0]);
            [tag] = state;
        }
        sum = [_mm_xor_si128(sum[0], tag[0]), _mm_xor_si128(sum[1], tag[1])];
    }
    unpack(sum)
}
