//! AES-256-CBC without padding, with the IV bound to a block number.

use aes::Aes256;
use aes::cipher::{Array, BlockModeDecrypt, BlockModeEncrypt, InnerIvInit, KeyInit};
use zeroize::Zeroizing;

use super::Mac;
use super::kernels::Schedule;

/// What encrypts and signs one type of block.
pub(crate) struct BlockKeys {
    pub cipher: Cipher,
    pub mac: Mac,
}

/// A key schedule and a base IV. Lengths are multiples of 16.
pub(crate) struct Cipher {
    engine: Engine,
    iv: Zeroizing<[u8; 16]>,
}

enum Engine {
    Kernel(Box<Schedule>),
    RustCrypto(Box<Aes256>),
}

impl Cipher {
    pub fn new(key: &[u8; 32], iv: &[u8; 16]) -> Self {
        match Schedule::new(key) {
            Some(schedule) => Self {
                engine: Engine::Kernel(Box::new(schedule)),
                iv: Zeroizing::new(*iv),
            },
            None => Self::without_kernel(key, iv),
        }
    }

    pub(super) fn without_kernel(key: &[u8; 32], iv: &[u8; 16]) -> Self {
        Self {
            engine: Engine::RustCrypto(Box::new(Aes256::new(key.into()))),
            iv: Zeroizing::new(*iv),
        }
    }

    fn iv(&self, block: u32) -> aes::Block {
        let mask = block.to_be_bytes();
        Array::from_fn(|at| self.iv[at] ^ mask[at % 4])
    }

    pub fn encrypt(&self, block: u32, bytes: &mut [u8]) {
        match &self.engine {
            Engine::Kernel(kernel) => kernel.encrypt(&self.iv(block).0, bytes),
            Engine::RustCrypto(aes) => cbc::Encryptor::inner_iv_init(&**aes, &self.iv(block))
                .encrypt_blocks(Array::slice_as_chunks_mut(bytes).0),
        }
    }

    pub fn decrypt(&self, block: u32, bytes: &mut [u8]) {
        match &self.engine {
            Engine::Kernel(kernel) => kernel.decrypt(&self.iv(block).0, bytes),
            Engine::RustCrypto(aes) => cbc::Decryptor::inner_iv_init(&**aes, &self.iv(block))
                .decrypt_blocks(Array::slice_as_chunks_mut(bytes).0),
        }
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
