//! From a password to the lock of a slot.

use argon2::{Algorithm, Argon2, Params, Version};
use zeroize::Zeroizing;

use super::{CipherKey, lanes};
use crate::error::{Error, Result};

pub(crate) fn pbkdf2(
    password: &[u8],
    (iv_salt, iv_rounds): (&[u8], u32),
    (key_salt, key_rounds): (&[u8], u32),
) -> CipherKey {
    let mut first = Zeroizing::new([0; 32]);
    lanes::pbkdf2(password, iv_salt, iv_rounds, &mut first);
    let mut lock = CipherKey::default();
    lock.iv.copy_from_slice(&first[..16]);
    lanes::pbkdf2(&*first, key_salt, key_rounds, &mut lock.key);
    lock
}

pub(crate) fn argon2id(
    password: &[u8],
    salt: &[u8],
    memory_kib: u32,
    passes: u32,
    lanes: u32,
) -> Result<CipherKey> {
    let refused = |error: argon2::Error| Error::invalid(format!("invalid Argon2id cost: {error}"));
    if lanes > Params::MAX_P_COST {
        return Err(refused(argon2::Error::ThreadsTooMany));
    }
    let params = Params::new(memory_kib, passes, lanes, None).map_err(refused)?;
    let mut memory = Zeroizing::new(Vec::new());
    memory
        .try_reserve_exact(params.block_count())
        .map_err(|_| Error::invalid(format!("Argon2id cannot get {memory_kib} KiB of memory")))?;
    memory.resize(params.block_count(), argon2::Block::default());
    let mut output = Zeroizing::new([0; 48]);
    Argon2::new(Algorithm::Argon2id, Version::V0x13, params)
        .hash_password_into_with_memory(password, salt, &mut *output, memory.as_mut_slice())
        .map_err(refused)?;
    Ok(CipherKey::from_bytes(&*output))
}
