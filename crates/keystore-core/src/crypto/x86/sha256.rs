//! The SHA-256 compression function (FIPS 180-4, section 6.2.2) over streams of equal length.

use std::arch::x86_64::*;
use std::array;

use super::{from_words, load, load_wide, store, to_words};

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
const ROUND_CONSTANTS: [u32; 64] = root_fractions(3);

/// Turns each word of a vector from big-endian.
const BYTE_SWAP: [u8; 16] = [3, 2, 1, 0, 7, 6, 5, 4, 11, 10, 9, 8, 15, 14, 13, 12];

/// Written out, so that arrays indexed by the counter live in registers.
macro_rules! unroll {
    ($counter:ident in [$($value:literal)*] $body:block) => { $({ let $counter: usize = $value; $body })* };
}

/// Two streams with the SHA extensions.
#[target_feature(enable = "sha,sse4.1")]
pub(super) fn two(states: &mut [State; 2], [first, second]: [Blocks<'_>; 2]) {
    let vector = |[a, b, c, d]: [u32; 4]| _mm_set_epi32(a as i32, b as i32, c as i32, d as i32);
    let mut abef = states.map(|[a, b, _, _, e, f, _, _]| vector([a, b, e, f]));
    let mut cdgh = states.map(|[_, _, c, d, _, _, g, h]| vector([c, d, g, h]));
    for (first, second) in first.iter().zip(second) {
        let (blocks, before) = ([first.as_chunks().0, second.as_chunks().0], (abef, cdgh));
        let mut words = [[_mm_setzero_si128(); 4]; 2];
        unroll!(step in [0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15] {
            let constants = vector([3, 2, 1, 0].map(|round| ROUND_CONSTANTS[4 * step + round]));
            unroll!(lane in [0 1] {
                let w = &mut words[lane];
                w[step % 4] = if step < 4 {
                    _mm_shuffle_epi8(load(&blocks[lane][step]), load(&BYTE_SWAP))
                } else {
                    let older = _mm_sha256msg1_epu32(w[step % 4], w[(step + 1) % 4]);
                    let newer = _mm_alignr_epi8::<4>(w[(step + 3) % 4], w[(step + 2) % 4]);
                    _mm_sha256msg2_epu32(_mm_add_epi32(older, newer), w[(step + 3) % 4])
                };
                let sums = _mm_add_epi32(w[step % 4], constants);
                cdgh[lane] = _mm_sha256rnds2_epu32(cdgh[lane], abef[lane], sums);
                abef[lane] = _mm_sha256rnds2_epu32(abef[lane], cdgh[lane], _mm_shuffle_epi32::<0x0e>(sums));
            });
        });
        for lane in 0..2 {
            abef[lane] = _mm_add_epi32(abef[lane], before.0[lane]);
            cdgh[lane] = _mm_add_epi32(cdgh[lane], before.1[lane]);
        }
    }
    let words =
        |vector| [96, 64, 32, 0].map(|shift| (u128::from_le_bytes(store(vector)) >> shift) as u32);
    for (lane, state) in states.iter_mut().enumerate() {
        let ([a, b, e, f], [c, d, g, h]) = (words(abef[lane]), words(cdgh[lane]));
        *state = [a, b, c, d, e, f, g, h];
    }
}

/// Sixteen streams with AVX-512, one in each word of the vectors.
#[target_feature(enable = "avx512f,avx512bw")]
pub(super) fn sixteen(states: &mut [State; 16], streams: [Blocks<'_>; 16]) {
    // Truth tables of three inputs.
    const XOR: i32 = 0x96;
    const CHOOSE: i32 = 0xca;
    const MAJORITY: i32 = 0xe8;
    macro_rules! sigma {
        ($x:expr, $a:literal, $b:literal, $third:ident $c:literal) => {
            _mm512_ternarylogic_epi32::<XOR>(
                _mm512_ror_epi32::<$a>($x),
                _mm512_ror_epi32::<$b>($x),
                $third::<$c>($x),
            )
        };
    }
    let add = |a, b| _mm512_add_epi32(a, b);
    let mut hash: [__m512i; 8] =
        array::from_fn(|word| from_words(array::from_fn(|lane| states[lane][word])));
    #[allow(clippy::needless_range_loop, reason = "it indexes all sixteen streams")]
    for at in 0..streams[0].len() {
        let (mut w, mut v) = ([_mm512_broadcast_i32x4(load(&BYTE_SWAP)); 16], hash);
        unroll!(lane in [0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15] {
            w[lane] = _mm512_shuffle_epi8(load_wide(&streams[lane][at]), w[lane]);
        });
        transpose(&mut w);
        for (pass, constants) in ROUND_CONSTANTS.as_chunks::<16>().0.iter().enumerate() {
            unroll!(round in [0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15] {
                let [a, b, c, d, e, f, g, h] = v;
                let input = add(add(h, w[round]), _mm512_set1_epi32(constants[round] as i32));
                let t1 = add(add(input, _mm512_ternarylogic_epi32::<CHOOSE>(e, f, g)), sigma!(e, 6, 11, _mm512_ror_epi32 25));
                let t2 = add(sigma!(a, 2, 13, _mm512_ror_epi32 22), _mm512_ternarylogic_epi32::<MAJORITY>(a, b, c));
                v = [add(t1, t2), a, b, c, add(d, t1), e, f, g];
                if pass < 3 {
                    let older = add(w[round], sigma!(w[(round + 1) % 16], 7, 18, _mm512_srli_epi32 3));
                    w[round] = add(add(older, w[(round + 9) % 16]), sigma!(w[(round + 14) % 16], 17, 19, _mm512_srli_epi32 10));
                }
            });
        }
        unroll!(word in [0 1 2 3 4 5 6 7] {
            hash[word] = add(hash[word], v[word]);
        });
    }
    let words = hash.map(to_words);
    *states = array::from_fn(|lane| array::from_fn(|word| words[word][lane]));
}

/// Four perfect shuffles of a 16 × 16 matrix swap its rows and its columns.
#[inline]
#[target_feature(enable = "avx512f")]
fn transpose(rows: &mut [__m512i; 16]) {
    let low = from_words([0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23]);
    let high = _mm512_add_epi32(low, _mm512_set1_epi32(8));
    unroll!(_shuffle in [0 1 2 3] {
        let before = *rows;
        unroll!(row in [0 1 2 3 4 5 6 7] {
            rows[2 * row] = _mm512_permutex2var_epi32(before[row], low, before[row + 8]);
            rows[2 * row + 1] = _mm512_permutex2var_epi32(before[row], high, before[row + 8]);
        });
    });
}
