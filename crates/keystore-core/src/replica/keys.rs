//! Encrypts and authenticates what is sent away from the wallet.

use std::fmt;

use zeroize::Zeroizing;

use crate::crypto::lanes::{self, LANES};
use crate::crypto::{CipherKey, Keys, Mac, Random, Tag, equal};
use crate::error::Result;
use crate::format::{BLOCK, array_at};
use crate::slots::WalletKeys;

const SALT: usize = 16;
const AES_BLOCK: usize = 16;
const TRAILER: usize = SALT + size_of::<Tag>();

/// A key that is derived from a wallet's inner keys. All its slots give the same one until a
/// rekey, and it does not open the wallet. `docs/sync-protocol.md` has the construction.
///
/// ```
/// use keystore_core::{Wallet, replica::SyncKey};
///
/// let key = SyncKey::of(Wallet::in_memory("correct horse")?.keys());
/// let sealed = key.seal(b"notes", b"012345".to_vec())?;
/// assert!(key.open(b"another name", sealed.clone()).is_none());
/// assert_eq!(key.open(b"notes", sealed).as_deref(), Some(&b"012345"[..]));
/// # Ok::<(), keystore_core::Error>(())
/// ```
pub struct SyncKey(Mac);

impl fmt::Debug for SyncKey {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("SyncKey").finish_non_exhaustive()
    }
}

impl SyncKey {
    /// The most that sealing adds to an object.
    pub const OVERHEAD: usize = AES_BLOCK + TRAILER;

    /// The key of the wallet that `keys` open.
    pub fn of(keys: &WalletKeys) -> Self {
        // As with the guard key, no block's MAC is this key.
        let signing = Keys::new(0, &keys.inner).directory.mac;
        Self(Mac::new(&*Zeroizing::new(signing.of(b"akt sync v1"))))
    }

    /// A secret that shows that one has had this key, and that opens nothing.
    pub fn proof(&self) -> [u8; 32] {
        self.0.of(b"proof")
    }

    /// Encrypts `bytes`, and binds them to `context`, which is not stored.
    pub fn seal(&self, context: &[u8], mut bytes: Vec<u8>) -> Result<Vec<u8>> {
        let padding = AES_BLOCK - bytes.len() % AES_BLOCK;
        // Growing in place could leave a copy of a secret behind.
        if bytes.capacity() - bytes.len() < padding + TRAILER {
            let plain = Zeroizing::new(bytes);
            bytes = Vec::with_capacity(plain.len() + Self::OVERHEAD);
            bytes.extend_from_slice(&plain);
        }
        bytes.resize(bytes.len() + padding, padding as u8);
        let salt = Random::new()?.bytes::<SALT>();
        let object = self.for_object(&salt, context);
        object.encrypt(&mut bytes);
        let tag = object.tag(&bytes);
        bytes.extend(salt.iter().chain(&tag));
        Ok(bytes)
    }

    /// `None` unless this key sealed exactly these bytes, with this context.
    pub fn open(&self, context: &[u8], mut sealed: Vec<u8>) -> Option<Vec<u8>> {
        let length = self.open_in_place(context, &mut sealed)?;
        sealed.truncate(length);
        Some(sealed)
    }

    /// The same, which leaves the bytes at the start of `sealed` and returns how many they are.
    pub fn open_in_place(&self, context: &[u8], sealed: &mut [u8]) -> Option<usize> {
        let length = sealed.len().checked_sub(TRAILER)?;
        let (bytes, trailer) = sealed.split_at_mut(length);
        let (salt, tag) = trailer.split_at(SALT);
        let object = self.for_object(salt, context);
        if !length.is_multiple_of(AES_BLOCK) || !equal(&object.tag(bytes), tag) {
            return None;
        }
        object.decrypt(bytes);
        length.checked_sub(usize::from(*bytes.last()?))
    }

    fn for_object(&self, salt: &[u8], context: &[u8]) -> ObjectKey {
        let key = Zeroizing::new(self.0.of_parts([b"object", salt, context]));
        ObjectKey(Mac::new(&*key))
    }
}

struct ObjectKey(Mac);

impl ObjectKey {
    fn derive(&self, purpose: &[u8]) -> Zeroizing<Tag> {
        Zeroizing::new(self.0.of(purpose))
    }

    /// Each piece has an IV of its own, so that many are encrypted side by side.
    fn piece_keys(&self) -> impl Iterator<Item = CipherKey> {
        let (key, ivs) = (self.derive(b"cipher"), Mac::new(&*self.derive(b"iv")));
        (0u64..).map(move |piece| CipherKey {
            key: key.clone(),
            iv: array_at(&ivs.of(&piece.to_be_bytes()), 0).into(),
        })
    }

    fn encrypt(&self, bytes: &mut [u8]) {
        let mut keys = self.piece_keys();
        for group in bytes.chunks_mut(LANES * BLOCK) {
            let own = Vec::from_iter(keys.by_ref().take(group.len().div_ceil(BLOCK)));
            let pieces = own.iter().zip(group.chunks_mut(BLOCK));
            lanes::encrypt(pieces.map(|(key, piece)| (key, &[][..], piece)));
        }
    }

    fn decrypt(&self, bytes: &mut [u8]) {
        for (piece, key) in bytes.chunks_mut(BLOCK).zip(self.piece_keys()) {
            key.cipher().decrypt(0, piece);
        }
    }

    /// The MAC of the MACs of the pieces, since those can be computed side by side.
    fn tag(&self, encrypted: &[u8]) -> Tag {
        let (of_piece, mut tags) = (Mac::new(&*self.derive(b"piece")), Vec::new());
        for group in encrypted.chunks(LANES * BLOCK) {
            let pieces = group.chunks(BLOCK);
            let count = pieces.len();
            tags.extend_from_slice(&lanes::macs(&of_piece, pieces)[..count]);
        }
        Mac::new(&*self.derive(b"whole")).of(tags.as_flattened())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_change_to_a_sealed_object_is_noticed() {
        let (key, other) = (SyncKey(Mac::new(b"one")), SyncKey(Mac::new(b"another")));
        for length in [0, 1, 15, BLOCK - 1, BLOCK, (LANES + 2) * BLOCK + 5] {
            let plain: Vec<u8> = (0..length).map(|at| (at / 7) as u8).collect();
            let sealed = key.seal(b"name", plain.clone()).unwrap();
            assert_ne!(sealed, key.seal(b"name", plain.clone()).unwrap());
            assert_eq!(key.open(b"name", sealed.clone()), Some(plain));
            assert_eq!(other.open(b"name", sealed.clone()), None);
            for at in (0..length).step_by(1021).chain(length..sealed.len()) {
                let (mut flipped, mut shorter) = (sealed.clone(), sealed.clone());
                flipped[at] ^= 1;
                shorter.remove(at);
                assert_eq!(key.open(b"name", flipped), None);
                assert_eq!(key.open(b"name", shorter), None);
            }
            if length > 2 * BLOCK {
                let mut swapped = sealed;
                swapped[..2 * BLOCK].rotate_left(BLOCK);
                assert_eq!(key.open(b"name", swapped), None);
            }
        }
    }
}
