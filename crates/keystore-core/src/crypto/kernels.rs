//! The kernels of a target that has none: each leaves all of its work to the RustCrypto code.

use super::lanes::Message;
use super::tiers::Extension;
use super::{CipherKey, Mac, Tag};

pub(super) struct KeyedStates;

pub(super) fn keyed_states(_: &[u8; 64]) -> KeyedStates {
    KeyedStates
}

pub(super) fn has(_: Extension) -> bool {
    false
}

pub(super) fn has_avx2() -> bool {
    false
}

pub(super) fn mac(_: &Mac, _: &[u8]) -> Option<Tag> {
    None
}

pub(super) fn macs(_: &Mac, _: &[&[u8]], _: &mut [Tag]) -> usize {
    0
}

pub(super) fn pbkdf2(_: &[u8], _: &[u8], _: u32, _: &mut Tag) -> bool {
    false
}

pub(super) fn encrypt(_: &mut [Message<'_>]) -> bool {
    false
}

pub(super) fn decrypt(_: &CipherKey, _: &[u8], _: &mut [u8]) -> bool {
    false
}

pub(super) enum Schedule {}

impl Schedule {
    pub fn new(_: &[u8; 32]) -> Option<Self> {
        None
    }

    pub fn encrypt(&self, _: &[u8; 16], _: &mut [u8]) {
        match *self {}
    }

    pub fn decrypt(&self, _: &[u8; 16], _: &mut [u8]) {
        match *self {}
    }
}
