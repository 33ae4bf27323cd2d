//! HMAC's padding and its two passes, around a compression function that has `N` lanes.

use std::array;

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

/// Tags 1 to `N` messages of one length. Spare lanes repeat the last message.
pub(super) fn tag<const N: usize>(
    mac: &Mac,
    messages: &[&[u8]],
    tags: &mut [Tag],
    compress: impl Fn(&mut [State; N], [Blocks<'_>; N]),
) {
    let hash = |start: State, messages: [&[u8]; N]| {
        let (length, mut states) = (messages[0].len(), [start; N]);
        if length >= 64 {
            compress(
                &mut states,
                array::from_fn(|lane| messages[lane].as_chunks().0),
            );
        }
        let (rest, mut ends) = (length % 64, [[0; 128]; N]);
        let padded = (rest + 9).next_multiple_of(64);
        for (end, message) in ends.iter_mut().zip(messages) {
            end[..rest].copy_from_slice(&message[length - rest..]);
            end[rest] = 0x80;
            end[padded - 8..padded].copy_from_slice(&(8 * (64 + length as u64)).to_be_bytes());
        }
        compress(
            &mut states,
            array::from_fn(|lane| ends[lane][..padded].as_chunks().0),
        );
        ends.fill([0; 128]);
        zeroize::optimization_barrier(&ends);
        let mut digests = [[0; 32]; N];
        for (bytes, word) in digests
            .as_flattened_mut()
            .chunks_exact_mut(4)
            .zip(states.as_flattened())
        {
            bytes.copy_from_slice(&word.to_be_bytes());
        }
        digests
    };
    let inner = hash(
        mac.states[0],
        array::from_fn(|lane| messages[lane.min(messages.len() - 1)]),
    );
    let outer = hash(mac.states[1], array::from_fn(|lane| &inner[lane][..]));
    tags.copy_from_slice(&outer[..tags.len()]);
}
