//! The ciphers over many independent messages at once.

use super::{CipherKey, Mac, Tag};

/// Messages that are worth handing over together.
pub(crate) const LANES: usize = 16;

/// The MAC of each of at most [`LANES`] messages.
pub(crate) fn macs<'a>(mac: &Mac, messages: impl Iterator<Item = &'a [u8]>) -> [Tag; LANES] {
    let mut tags = [[0; 32]; LANES];
    for (tag, message) in tags.iter_mut().zip(messages) {
        *tag = mac.of(message);
    }
    tags
}

/// CBC-encrypts each of at most [`LANES`] messages in place, under its own key.
pub(crate) fn encrypt<'a>(messages: impl Iterator<Item = (&'a CipherKey, &'a mut [u8])>) {
    for (key, message) in messages {
        key.cipher().encrypt(0, message);
    }
}

/// CBC-decrypts one message into `plain`, which has the same length.
pub(crate) fn decrypt(key: &CipherKey, encrypted: &[u8], plain: &mut [u8]) {
    plain.copy_from_slice(encrypted);
    key.cipher().decrypt(0, plain);
}
