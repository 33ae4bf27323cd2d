//! AES-256-CBC without padding, with the IV bound to a block number.

use aes::Aes256;
use aes::cipher::{Array, BlockModeDecrypt, BlockModeEncrypt, InnerIvInit, KeyInit};
use zeroize::Zeroizing;

use super::Mac;
use super::kernels::Schedule;

/// A descriptor or a wrapped key is no longer.
const SHORT: usize = 64;

/// What encrypts and signs one type of block.
pub(crate) struct BlockKeys {
    pub cipher: Cipher,
    pub mac: Mac,
}

/// A key schedule and a base IV. Lengths are multiples of 16.
pub(crate) struct Cipher {
    aes: Aes256,
    for_short: Option<Schedule>,
    iv: Zeroizing<[u8; 16]>,
}

impl Cipher {
    pub fn new(key: &[u8; 32], iv: &[u8; 16]) -> Self {
        Self {
            aes: Aes256::new(key.into()),
            for_short: Schedule::new(key),
            iv: Zeroizing::new(*iv),
        }
    }

    fn iv(&self, block: u32) -> aes::Block {
        let mask = block.to_be_bytes();
        Array::from_fn(|at| self.iv[at] ^ mask[at % 4])
    }

    pub fn encrypt(&self, block: u32, bytes: &mut [u8]) {
        if let Some(kernel) = self.for_short.as_ref().filter(|_| bytes.len() <= SHORT) {
            return kernel.encrypt(&self.iv(block).0, bytes);
        }
        cbc::Encryptor::inner_iv_init(&self.aes, &self.iv(block))
            .encrypt_blocks(Array::slice_as_chunks_mut(bytes).0);
    }

    pub fn decrypt(&self, block: u32, bytes: &mut [u8]) {
        if let Some(kernel) = self.for_short.as_ref().filter(|_| bytes.len() <= SHORT) {
            return kernel.decrypt(&self.iv(block).0, bytes);
        }
        cbc::Decryptor::inner_iv_init(&self.aes, &self.iv(block))
            .decrypt_blocks(Array::slice_as_chunks_mut(bytes).0);
    }

    /// Encrypts secrets of the given sizes that lie side by side, each as a chain of its own.
    pub fn wrap(&self, block: u32, secrets: &mut [u8], sizes: &[usize]) {
        each(secrets, sizes, |secret| self.encrypt(block, secret));
    }

    pub fn unwrap(&self, block: u32, secrets: &mut [u8], sizes: &[usize]) {
        each(secrets, sizes, |secret| self.decrypt(block, secret));
    }
}

fn each(secrets: &mut [u8], sizes: &[usize], mut visit: impl FnMut(&mut [u8])) {
    let mut at = 0;
    for size in sizes {
        visit(&mut secrets[at..at + size]);
        at += size;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::crypto::Random;

    /// Only the `aes` crate handles long messages, and CBC gives a prefix the same encryption.
    #[test]
    fn short_messages_equal_the_start_of_long_ones() {
        let mut random = Random::new().unwrap();
        for length in (0..=SHORT).step_by(16).cycle().take(500) {
            let (cipher, block) = (
                Cipher::new(&random.bytes(), &random.bytes()),
                random.within(0..=u32::MAX),
            );
            let plain = random.bytes::<{ SHORT + 16 }>();
            let (mut long, mut short) = (plain, plain[..length].to_vec());
            cipher.encrypt(block, &mut long);
            cipher.encrypt(block, &mut short);
            assert_eq!(short, long[..length]);
            cipher.decrypt(block, &mut short);
            assert_eq!(short, plain[..length]);
        }
    }
}
