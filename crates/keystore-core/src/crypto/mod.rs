//! The format's primitives: AES-256-CBC, HMAC-SHA-256, the two KDFs and randomness.

mod buffer;
mod cipher;
mod kdf;
mod keys;
pub(crate) mod lanes;
mod mac;
mod random;
#[cfg(all(target_arch = "x86_64", not(feature = "portable")))]
mod x86;

pub(crate) use buffer::Buffer;
pub(crate) use cipher::{BlockKeys, Cipher};
pub(crate) use kdf::{argon2id, pbkdf2};
pub(crate) use keys::{CipherKey, InnerSets, KeySet, Keys};
pub(crate) use mac::{Mac, Tag, equal};
pub(crate) use random::Random;
