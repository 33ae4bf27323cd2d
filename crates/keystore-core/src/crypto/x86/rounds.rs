//! SHA-256's compression function without the SHA extensions: one stream in each word of a vector.

use std::arch::x86_64::*;
use std::array;

use super::sha256::{BYTE_SWAP, Blocks, ROUND_CONSTANTS, State, unroll};
use super::{load, reinterpret};

/// Compresses the block `w` into `hash`, with the operations of the module that calls it.
macro_rules! compress {
    ($hash:ident, $w:ident) => {{
        let mut v = [$hash[0], $hash[1], $hash[2], $hash[3], $hash[4], $hash[5], $hash[6], $hash[7]];
        let (first, later) = ROUND_CONSTANTS.split_at(16);
        unroll!(at in [0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15] {
            v = round(v, add($w[at], splat(first[at])));
        });
        for constants in later.as_chunks::<16>().0 {
            unroll!(at in [0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15] {
                let (x, y) = ($w[(at + 1) % 16], $w[(at + 14) % 16]);
                let older = add($w[at], xor3(rotate!(x, 7), rotate!(x, 18), shift!(x, 3)));
                let newer = xor3(rotate!(y, 17), rotate!(y, 19), shift!(y, 10));
                $w[at] = add(add(older, $w[(at + 9) % 16]), newer);
                v = round(v, add($w[at], splat(constants[at])));
            });
        }
        unroll!(word in [0 1 2 3 4 5 6 7] {
            $hash[word] = add($hash[word], v[word]);
        });
    }};
}

/// The operations that `compress` needs, on one type of word.
macro_rules! operations {
    ($features:literal, $word:ty, $($name:ident($($operand:ident)*) $body:expr;)* | $k:ident| $splat:expr) => {
        $(
            #[inline]
            #[target_feature(enable = $features)]
            fn $name($($operand: $word),*) -> $word {
                $body
            }
        )*

        #[inline]
        #[target_feature(enable = $features)]
        fn round([a, b, c, d, e, f, g, h]: [$word; 8], input: $word) -> [$word; 8] {
            let t1 = add(add(h, input), choose(e, f, g));
            let t1 = add(t1, xor3(rotate!(e, 6), rotate!(e, 11), rotate!(e, 25)));
            let t2 = add(xor3(rotate!(a, 2), rotate!(a, 13), rotate!(a, 22)), majority(a, b, c));
            [add(t1, t2), a, b, c, add(d, t1), e, f, g]
        }

        #[inline]
        #[target_feature(enable = $features)]
        fn splat($k: u32) -> $word {
            $splat
        }
    };
}

/// One stream with BMI2, whose rotations leave their input alone.
pub(super) mod one {
    use super::*;

    macro_rules! rotate {
        ($x:expr, $bits:literal) => {
            $x.rotate_right($bits)
        };
    }
    macro_rules! shift {
        ($x:expr, $bits:literal) => {
            $x >> $bits
        };
    }
    operations! { "bmi1,bmi2", u32,
        add(a b) a.wrapping_add(b);
        xor3(a b c) a ^ b ^ c;
        choose(e f g) (e & f) ^ (!e & g);
        majority(a b c) ((a ^ b) & (b ^ c)) ^ b;
        |constant| constant
    }

    #[target_feature(enable = "bmi1,bmi2")]
    fn compress_words(mut hash: State, mut w: [u32; 16]) -> State {
        compress!(hash, w);
        hash
    }

    #[target_feature(enable = "bmi1,bmi2")]
    pub fn compress([state]: &mut [State; 1], [stream]: [Blocks<'_>; 1]) {
        for block in stream {
            let words = array::from_fn(|word| u32::from_be_bytes(block.as_chunks().0[word]));
            *state = compress_words(*state, words);
        }
    }

    /// As [`sha256::chained_tags`](crate::crypto::kernels::sha256::chained_tags).
    #[target_feature(enable = "bmi1,bmi2")]
    pub fn chained_tags(keyed: &[State; 2], first: State, count: u32) -> State {
        let (mut tag, mut sum) = (first, first);
        for _ in 0..count {
            for start in keyed {
                // A tag is followed by the end mark, and by its length in bits with the key block.
                let words = reinterpret([tag, [1 << 31, 0, 0, 0, 0, 0, 0, 8 * (64 + 32)]]);
                tag = compress_words(*start, words);
            }
            sum = array::from_fn(|word| sum[word] ^ tag[word]);
        }
        sum
    }
}

/// Eight streams with AVX2.
pub(super) mod eight {
    use super::*;

    macro_rules! rotate {
        ($x:expr, $bits:literal) => {
            _mm256_or_si256(shift!($x, $bits), _mm256_slli_epi32::<{ 32 - $bits }>($x))
        };
    }
    macro_rules! shift {
        ($x:expr, $bits:literal) => {
            _mm256_srli_epi32::<$bits>($x)
        };
    }
    operations! { "avx2", __m256i,
        add(a b) _mm256_add_epi32(a, b);
        xor(a b) _mm256_xor_si256(a, b);
        xor3(a b c) xor(xor(a, b), c);
        choose(e f g) xor(_mm256_and_si256(e, xor(f, g)), g);
        majority(a b c) xor(_mm256_and_si256(xor(a, b), xor(b, c)), b);
        |constant| _mm256_set1_epi32(constant as i32)
    }

    #[target_feature(enable = "avx2")]
    pub fn compress(states: &mut [State; 8], streams: [Blocks<'_>; 8]) {
        let swap = _mm256_broadcastsi128_si256(load(&BYTE_SWAP));
        let mut hash = transposed(reinterpret(*states));
        #[allow(clippy::needless_range_loop, reason = "it indexes all eight streams")]
        for at in 0..streams[0].len() {
            let mut halves = [[swap; 8]; 2];
            unroll!(lane in [0 1 2 3 4 5 6 7] {
                let [low, high]: [__m256i; 2] = reinterpret(streams[lane][at]);
                halves[0][lane] = _mm256_shuffle_epi8(low, swap);
                halves[1][lane] = _mm256_shuffle_epi8(high, swap);
            });
            let mut halves = [transposed(halves[0]), transposed(halves[1])];
            let w = halves.as_flattened_mut();
            compress!(hash, w);
        }
        *states = reinterpret(transposed(hash));
    }

    /// Interleaves words, then pairs of words, then halves.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn transposed(mut rows: [__m256i; 8]) -> [__m256i; 8] {
        let mut quads = rows;
        unroll!(at in [0 4] {
            let [a, b, c, d] = [rows[at], rows[at + 1], rows[at + 2], rows[at + 3]];
            let low = (_mm256_unpacklo_epi32(a, b), _mm256_unpacklo_epi32(c, d));
            let high = (_mm256_unpackhi_epi32(a, b), _mm256_unpackhi_epi32(c, d));
            quads[at] = _mm256_unpacklo_epi64(low.0, low.1);
            quads[at + 1] = _mm256_unpackhi_epi64(low.0, low.1);
            quads[at + 2] = _mm256_unpacklo_epi64(high.0, high.1);
            quads[at + 3] = _mm256_unpackhi_epi64(high.0, high.1);
        });
        unroll!(at in [0 1 2 3] {
            rows[at] = _mm256_permute2x128_si256::<0x20>(quads[at], quads[at + 4]);
            rows[at + 4] = _mm256_permute2x128_si256::<0x31>(quads[at], quads[at + 4]);
        });
        rows
    }
}

/// Sixteen streams with AVX-512.
pub(super) mod sixteen {
    use super::*;

    macro_rules! rotate {
        ($x:expr, $bits:literal) => {
            _mm512_ror_epi32::<$bits>($x)
        };
    }
    macro_rules! shift {
        ($x:expr, $bits:literal) => {
            _mm512_srli_epi32::<$bits>($x)
        };
    }
    // The numbers are truth tables of three inputs.
    operations! { "avx512f", __m512i,
        add(a b) _mm512_add_epi32(a, b);
        xor3(a b c) _mm512_ternarylogic_epi32::<0x96>(a, b, c);
        choose(e f g) _mm512_ternarylogic_epi32::<0xca>(e, f, g);
        majority(a b c) _mm512_ternarylogic_epi32::<0xe8>(a, b, c);
        |constant| _mm512_set1_epi32(constant as i32)
    }

    #[target_feature(enable = "avx512f,avx512bw")]
    pub fn compress(states: &mut [State; 16], streams: [Blocks<'_>; 16]) {
        let mut hash = [_mm512_setzero_si512(); 16];
        for (row, state) in hash.iter_mut().zip(&*states) {
            *row = reinterpret([*state; 2]);
        }
        transpose(&mut hash);
        #[allow(clippy::needless_range_loop, reason = "it indexes all sixteen streams")]
        for at in 0..streams[0].len() {
            let mut w = [_mm512_broadcast_i32x4(load(&BYTE_SWAP)); 16];
            unroll!(lane in [0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15] {
                w[lane] = _mm512_shuffle_epi8(reinterpret(streams[lane][at]), w[lane]);
            });
            transpose(&mut w);
            compress!(hash, w);
        }
        transpose(&mut hash);
        for (state, row) in states.iter_mut().zip(hash) {
            [*state, _] = reinterpret::<_, [State; 2]>(row);
        }
    }

    /// Four perfect shuffles of a 16 × 16 matrix swap its rows and its columns.
    #[inline]
    #[target_feature(enable = "avx512f")]
    fn transpose(rows: &mut [__m512i; 16]) {
        let low = reinterpret([0u32, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23]);
        let high = add(low, splat(8));
        unroll!(_shuffle in [0 1 2 3] {
            let before = *rows;
            unroll!(row in [0 1 2 3 4 5 6 7] {
                rows[2 * row] = _mm512_permutex2var_epi32(before[row], low, before[row + 8]);
                rows[2 * row + 1] = _mm512_permutex2var_epi32(before[row], high, before[row + 8]);
            });
        });
    }
}
