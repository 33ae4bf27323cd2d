//! JSON inside JSON, under a password: Bitwarden's protected export and Aegis's encrypted vault.

use aes::Aes256;
use aes::cipher::block_padding::Pkcs7;
use aes::cipher::{BlockModeDecrypt, KeyIvInit};
use aes_gcm::{AeadInOut, AesGcm};
use anyhow::{Context, Result, bail, ensure};
use argon2::{Algorithm, Version};
use data_encoding::{BASE64, Encoding, HEXLOWER_PERMISSIVE};
use hmac::{Hmac, KeyInit, Mac};
use keystore_core::limits::MAX_PBKDF2_ROUNDS;
use sha2::{Digest, Sha256};

use super::Json;
use crate::exchange::FileKeys;
use crate::exchange::batch::Bytes;
use crate::exchange::keys::{Argon, Key};
use crate::secrets::login::Secret;

const DAMAGED: &str = "this encrypted export is damaged; export it again";
const AEGIS_PASSWORD_SLOT: u64 = 1;
/// Aegis has one for its password, and one for a backup password.
const MAX_AEGIS_SLOTS: usize = 4;

fn number(json: &Json<'_>) -> Result<u64> {
    json.number().filter(|number| *number > 0).context(DAMAGED)
}

fn decode(encoding: &Encoding, text: &str) -> Result<Bytes> {
    let bytes = encoding.decode(text.as_bytes()).ok();
    bytes.map(Bytes::new).context(DAMAGED)
}

fn into_text(plain: Option<Bytes>) -> Result<Secret> {
    let mut plain = plain.context(DAMAGED)?;
    ensure!(str::from_utf8(&plain).is_ok(), DAMAGED);
    Ok(String::from_utf8(std::mem::take(&mut plain))?.into())
}

pub(super) fn open_bitwarden(export: &Json<'_>, keys: &FileKeys<'_>) -> Result<Secret> {
    // The salt looks like base64, but it is used as text.
    let salt = export["salt"].text()?;
    let rounds = number(&export["kdfIterations"])?;
    let argon = match export["kdfType"].number() {
        Some(0) | None => {
            keys.allow(rounds, MAX_PBKDF2_ROUNDS, "rounds of PBKDF2")?;
            None
        }
        Some(1) => {
            let kib = number(&export["kdfMemory"])?.saturating_mul(1024);
            keys.allow_memory(kib, rounds)?;
            let cost = [kib, rounds, number(&export["kdfParallelism"])?];
            Some(Argon::new(Algorithm::Argon2id, Version::V0x13, cost)?)
        }
        Some(_) => bail!("this Bitwarden export has a new key derivation; export plain JSON"),
    };
    let check = export["encKeyValidation_DO_NOT_EDIT"].text()?;
    let key = keys.unlock("Bitwarden export", |password| {
        let mut key = Key::default();
        match &argon {
            Some(argon) => key = argon.derive(password, &Sha256::digest(&*salt))?,
            None => {
                let rounds = rounds.try_into().ok().context(DAMAGED)?;
                pbkdf2::pbkdf2_hmac::<Sha256>(password, salt.as_bytes(), rounds, &mut *key);
            }
        }
        Ok(open_string(&key, &check)?.map(|_| key))
    })?;
    into_text(open_string(&key, &export["data"].text()?)?)
}

/// Opens `2.IV|DATA|MAC`, which is AES-256-CBC under HMAC-SHA256. `None` if the MAC differs.
fn open_string(key: &Key, text: &str) -> Result<Option<Bytes>> {
    let parts = text.strip_prefix("2.").context(DAMAGED)?.splitn(3, '|');
    let parts: Vec<_> = parts
        .map(|part| decode(&BASE64, part))
        .collect::<Result<_>>()?;
    let [iv, mut data, tag] = <[Bytes; 3]>::try_from(parts).ok().context(DAMAGED)?;
    let mac = |key: &Key| Hmac::<Sha256>::new_from_slice(&**key).ok().context(DAMAGED);
    // HKDF-Expand, of which one block is the whole key.
    let expand = |purpose: &[u8]| {
        let block = mac(key)?.chain_update(purpose).chain_update([1]).finalize();
        anyhow::Ok(Key::new(block.into_bytes().into()))
    };
    let expected = mac(&expand(b"mac")?)?.chain_update(&iv).chain_update(&data);
    if expected.verify_slice(&tag).is_err() {
        return Ok(None);
    }
    let cipher = cbc::Decryptor::<Aes256>::new_from_slices(&*expand(b"enc")?, &iv);
    let plain = (cipher.ok()).and_then(|cipher| cipher.decrypt_padded::<Pkcs7>(&mut data).ok());
    let length = plain.context(DAMAGED)?.len();
    data.truncate(length);
    Ok(Some(data))
}

pub(super) fn open_aegis(vault: &Json<'_>, keys: &FileKeys<'_>) -> Result<Secret> {
    let mut slots = Vec::new();
    for slot in vault["header"]["slots"].list()? {
        if slot["type"].number() == Some(AEGIS_PASSWORD_SLOT) {
            let (n, r, p) = (
                number(&slot["n"])?,
                number(&slot["r"])?,
                number(&slot["p"])?,
            );
            // scrypt fills its memory and then reads it, once for each of `p` blocks that it also holds.
            let kib = n.saturating_add(p).saturating_mul(r).div_ceil(8);
            keys.allow_memory(kib, p.saturating_mul(4))?;
            let params = (u32::try_from(r).ok().zip(u32::try_from(p).ok()))
                .filter(|_| n.is_power_of_two() && n > 1)
                .and_then(|(r, p)| scrypt::Params::new(n.ilog2() as u8, r, p).ok());
            slots.push((slot, params.context(DAMAGED)?));
        }
    }
    ensure!(slots.len() <= MAX_AEGIS_SLOTS, DAMAGED);
    ensure!(
        !slots.is_empty(),
        "this Aegis vault opens only with a fingerprint; export it with a password"
    );
    let master = keys.unlock("Aegis vault", |password| {
        for (slot, params) in &slots {
            let mut key = Key::default();
            let derived = scrypt::scrypt(password, &hex(&slot["salt"])?, params, &mut *key);
            derived.ok().context(DAMAGED)?;
            if let Some(master) = open_gcm(&*key, &slot["key_params"], hex(&slot["key"])?)? {
                return Ok(Some(master));
            }
        }
        Ok(None)
    })?;
    let content = decode(&BASE64, &vault["db"].text()?)?;
    into_text(open_gcm(&master, &vault["header"]["params"], content)?)
}

fn hex(json: &Json<'_>) -> Result<Bytes> {
    decode(&HEXLOWER_PERMISSIVE, &json.text()?)
}

/// `None` if the tag differs.
fn open_gcm(key: &[u8], params: &Json<'_>, mut data: Bytes) -> Result<Option<Bytes>> {
    let (nonce, tag) = (hex(&params["nonce"])?, hex(&params["tag"])?);
    let (Ok(cipher), Ok(nonce), Ok(tag)) = (
        AesGcm::<Aes256, aes::cipher::consts::U12>::new_from_slice(key),
        nonce.as_slice().try_into(),
        tag.as_slice().try_into(),
    ) else {
        bail!(DAMAGED);
    };
    let opened = cipher.decrypt_inout_detached(nonce, &[], data.as_mut_slice().into(), tag);
    Ok(opened.ok().map(|()| data))
}
