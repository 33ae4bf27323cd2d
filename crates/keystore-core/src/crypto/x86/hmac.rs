//! HMAC's padding and its two passes, around a compression function that has `N` lanes.

use std::{array, mem};

use sha2::block_api::compress256;
use zeroize::Zeroizing;

use super::sha256::{Blocks, INITIAL, State};
use crate::crypto::{Mac, Tag};

/// The states after the inner and the outer key block.
pub(in crate::crypto) type KeyedStates = Zeroizing<[State; 2]>;

pub(in crate::crypto) fn keyed_states(key: &[u8; 64]) -> KeyedStates {
    let mut states = Zeroizing::new([INITIAL; 2]);
    for (state, pad) in states.iter_mut().zip([0x36, 0x5c]) {
        let block = Zeroizing::new([key.map(|byte| byte ^ pad)]);
        compress256(state, &*block);
    }
    states
}

/// How many lanes these messages keep busy, on average, until the longest ends.
pub(super) fn busy_lanes(messages: &[&[u8]]) -> usize {
    let blocks = messages.iter().map(|message| message.len() / 64 + 2);
    blocks.clone().sum::<usize>() / blocks.max().unwrap_or(1)
}

/// Tags 1 to `N` messages. Spare lanes repeat the last one.
pub(super) fn tag<const N: usize>(
    mac: &Mac,
    messages: &[&[u8]],
    tags: &mut [Tag],
    compress: impl Fn(&mut [State; N], [Blocks<'_>; N]),
) {
    let messages = array::from_fn(|lane| messages[lane.min(messages.len() - 1)]);
    let inner = hash(mac.states[0], messages, &compress);
    let outer = hash(
        mac.states[1],
        array::from_fn(|lane| &inner[lane][..]),
        &compress,
    );
    tags.copy_from_slice(&outer[..tags.len()]);
}

/// Hashes messages that follow a key block, which left the state `start`.
fn hash<const N: usize>(
    start: State,
    messages: [&[u8]; N],
    compress: impl Fn(&mut [State; N], [Blocks<'_>; N]),
) -> [Tag; N] {
    let mut ends = [[0; 128]; N];
    // What each lane has left: its whole blocks, then its padded end.
    let mut left: [[Blocks<'_>; 2]; N] = [[&[]; 2]; N];
    for ((left, end), message) in left.iter_mut().zip(&mut ends).zip(messages) {
        let (whole, rest) = message.as_chunks();
        let (padded, bits) = (
            (rest.len() + 9).next_multiple_of(64),
            8 * (64 + message.len() as u64),
        );
        end[..rest.len()].copy_from_slice(rest);
        end[rest.len()] = 0x80;
        end[padded - 8..padded].copy_from_slice(&bits.to_be_bytes());
        let end = end[..padded].as_chunks().0;
        *left = if whole.is_empty() {
            [end, &[]]
        } else {
            [whole, end]
        };
    }
    let (mut states, mut digests) = ([start; N], [[0; 32]; N]);
    // All lanes go as far as the shortest part. One that has ended repeats that part, in vain.
    while let Some(shortest) = (left.iter().map(|[part, _]| *part))
        .filter(|part| !part.is_empty())
        .min_by_key(|part| part.len())
    {
        let step = |lane: usize| left[lane][0].get(..shortest.len()).unwrap_or(shortest);
        compress(&mut states, array::from_fn(step));
        for (([part, next], state), digest) in left.iter_mut().zip(&states).zip(&mut digests) {
            match part.get(shortest.len()..) {
                None => {}
                Some([]) if next.is_empty() => {
                    *part = &[];
                    for (bytes, word) in digest.as_chunks_mut().0.iter_mut().zip(state) {
                        *bytes = word.to_be_bytes();
                    }
                }
                Some([]) => *part = mem::take(next),
                Some(rest) => *part = rest,
            }
        }
    }
    ends.fill([0; 128]);
    zeroize::optimization_barrier(&ends);
    digests
}
