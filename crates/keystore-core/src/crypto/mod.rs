//! The format's primitives: AES-256-CBC, HMAC-SHA-256, the two KDFs and randomness.

mod buffer;
mod cipher;
mod kdf;
#[cfg_attr(
    all(target_arch = "x86_64", not(feature = "portable")),
    path = "x86/mod.rs"
)]
mod kernels;
mod keys;
pub(crate) mod lanes;
mod mac;
mod random;
pub mod tiers;

pub(crate) use buffer::Buffer;
pub(crate) use cipher::{BlockKeys, Cipher};
pub(crate) use kdf::{argon2id, pbkdf2};
pub(crate) use keys::{CipherKey, InnerSets, KeySet, Keys};
pub(crate) use mac::{Mac, Tag, equal};
pub(crate) use random::Random;
