//! The cipher around a database, and the one over the protected values inside it.

use aes::Aes256;
use aes::cipher::block_padding::{NoPadding, Pkcs7};
use aes::cipher::{BlockModeDecrypt, BlockModeEncrypt, KeyIvInit, StreamCipher};
use anyhow::{Context, Result, bail, ensure};
use chacha20::ChaCha20;
use salsa20::Salsa20;
use sha2::{Digest, Sha256, Sha512};
use twofish::Twofish;
use zeroize::Zeroizing;

use super::DAMAGED;
use crate::exchange::keys::Key;

pub(super) fn sha256(parts: &[&[u8]]) -> Key {
    let hash = parts.iter().fold(Sha256::new(), Digest::chain_update);
    Key::new(hash.finalize().into())
}

pub(super) fn sha512(parts: &[&[u8]]) -> Zeroizing<[u8; 64]> {
    let hash = parts.iter().fold(Sha512::new(), Digest::chain_update);
    Zeroizing::new(hash.finalize().into())
}

#[derive(Clone, Copy)]
pub(super) enum Cipher {
    Aes,
    Twofish,
    ChaCha20,
}

impl Cipher {
    pub(super) const AES: u128 = 0x31c1f2e6_bf71_4350_be58_05216afc5aff;

    pub(super) fn of(uuid: u128) -> Result<Self> {
        Ok(match uuid {
            Self::AES => Self::Aes,
            0xad68f29f_576f_4bb9_a36a_d47af965346c => Self::Twofish,
            0xd6038a2b_8b6f_4cb5_a524_339a31dbb59a => Self::ChaCha20,
            _ => bail!("this KeePass database has a plugin's cipher; change it to AES"),
        })
    }

    /// Leaves the padding in place.
    pub(super) fn decrypt(self, key: &Key, iv: &[u8], data: &mut [u8]) -> Result<()> {
        fn blocks<M: KeyIvInit + BlockModeDecrypt>(
            key: &[u8],
            iv: &[u8],
            data: &mut [u8],
        ) -> Option<()> {
            let mode = M::new_from_slices(key, iv).ok()?;
            mode.decrypt_padded::<NoPadding>(data).ok().map(drop)
        }
        let done = match self {
            Self::Aes => blocks::<cbc::Decryptor<Aes256>>(&**key, iv, data),
            Self::Twofish => blocks::<cbc::Decryptor<Twofish>>(&**key, iv, data),
            Self::ChaCha20 => (ChaCha20::new_from_slices(&**key, iv).ok())
                .and_then(|mut stream| stream.try_apply_keystream(data).ok()),
        };
        done.context(DAMAGED)
    }

    pub(super) fn unpad(self, data: &mut Vec<u8>) -> Result<()> {
        if !matches!(self, Self::ChaCha20) {
            let padding = usize::from(*data.last().context(DAMAGED)?);
            ensure!((1..=data.len().min(16)).contains(&padding), DAMAGED);
            data.truncate(data.len() - padding);
        }
        Ok(())
    }
}

/// `data` should have room for 16 more bytes, so that it does not move.
pub(super) fn encrypt_aes(key: &Key, iv: &[u8], data: &mut Vec<u8>) -> Result<()> {
    let length = data.len();
    data.resize(length - length % 16 + 16, 0);
    let mode = cbc::Encryptor::<Aes256>::new_from_slices(&**key, iv).ok();
    let done = mode.and_then(|mode| mode.encrypt_padded::<Pkcs7>(data, length).ok());
    done.map(drop).context("cannot encrypt the database")
}

/// One key stream runs over all protected values, in the order of the document.
pub(super) enum Stream {
    Plain,
    Salsa20(Salsa20),
    ChaCha20(ChaCha20),
}

impl Stream {
    pub(super) const CHACHA20: u32 = 3;

    pub(super) fn new(id: u64, key: &[u8]) -> Result<Self> {
        const SALSA20_NONCE: &[u8] = b"\xe8\x30\x09\x4b\x97\x20\x5d\x2a";
        let stream = match id {
            0 => Ok(Self::Plain),
            2 => Salsa20::new_from_slices(&*sha256(&[key]), SALSA20_NONCE).map(Self::Salsa20),
            3 => {
                let hash = sha512(&[key]);
                ChaCha20::new_from_slices(&hash[..32], &hash[32..44]).map(Self::ChaCha20)
            }
            _ => {
                bail!("this KeePass database hides its passwords in an old way; save it as KDBX 4")
            }
        };
        stream.ok().context(DAMAGED)
    }

    pub(super) fn apply(&mut self, data: &mut [u8]) -> Result<()> {
        let done = match self {
            Self::Plain => Ok(()),
            Self::Salsa20(stream) => stream.try_apply_keystream(data),
            Self::ChaCha20(stream) => stream.try_apply_keystream(data),
        };
        done.ok().context(DAMAGED)
    }
}
