//! The clear header of a KDBX file, and the key derivation that it asks for.

use std::collections::HashMap;

use aes::Aes256;
use aes::cipher::consts::U16;
use aes::cipher::{
    BlockCipherEncBackend, BlockCipherEncClosure, BlockCipherEncrypt, BlockSizeUser, KeyInit,
};
use anyhow::{Context, Result, bail, ensure};
use argon2::{Algorithm, Version};
use sha2::{Digest, Sha256};

use super::DAMAGED;
use super::cipher::{Cipher, sha256};
use crate::exchange::keys::{Argon, Key};
use crate::exchange::{FileKeys, KDBX_SIGNATURE};

/// About ten seconds on a processor that has AES.
const MAX_AES_ROUNDS: u64 = 500_000_000;

const AES_KDF: [u128; 2] = [
    0xc9d9f39a_628a_4460_bf74_0d08c18a4fea,
    0x7c02bb82_79a7_4ac0_927d_114a00648238,
];
const ARGON2D: u128 = 0xef636ddf_8c29_444b_91f7_a9a403e30a0c;
const ARGON2ID: u128 = 0x9e298b19_56db_4773_b23d_fc3ec6f0a1e6;

/// KiB, passes and lanes of the databases that we write. A phone lets its autofill have no more memory.
const OUR_COST: [u32; 3] = [64 << 10, 5, 2];

// The identifiers of the header's fields.
pub(super) const END: u8 = 0;
const CIPHER: u8 = 2;
const COMPRESSION: u8 = 3;
pub(super) const MASTER_SEED: u8 = 4;
const AES_SEED: u8 = 5;
const AES_ROUNDS: u8 = 6;
pub(super) const IV: u8 = 7;
pub(super) const STREAM_KEY: u8 = 8;
pub(super) const FIRST_BYTES: u8 = 9;
pub(super) const STREAM_ID: u8 = 10;
const KDF: u8 = 11;

pub(super) struct Header<'a> {
    pub(super) bytes: &'a [u8],
    pub(super) is_version_4: bool,
    fields: HashMap<u8, &'a [u8]>,
}

pub(super) fn take<'a>(input: &mut &'a [u8], length: usize) -> Result<&'a [u8]> {
    input.split_off(..length).context(DAMAGED)
}

/// A little-endian number of up to eight bytes.
pub(super) fn number(bytes: &[u8]) -> Result<u64> {
    ensure!((1..=8).contains(&bytes.len()), DAMAGED);
    Ok((bytes.iter().rev()).fold(0, |number, byte| number << 8 | u64::from(*byte)))
}

/// Bytes that follow their length, which takes `width` bytes.
pub(super) fn sized<'a>(input: &mut &'a [u8], width: usize) -> Result<&'a [u8]> {
    let length = number(take(input, width)?)?;
    take(input, length.try_into()?)
}

pub(super) fn put_sized(out: &mut Vec<u8>, parts: &[&[u8]]) -> Result<()> {
    let length = u32::try_from(parts.iter().map(|part| part.len()).sum::<usize>())?;
    out.extend(length.to_le_bytes());
    parts.iter().for_each(|part| out.extend_from_slice(part));
    Ok(())
}

pub(super) fn put_field(out: &mut Vec<u8>, id: u8, parts: &[&[u8]]) -> Result<()> {
    out.push(id);
    put_sized(out, parts)
}

pub(super) fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes)
        .ok()
        .context("cannot get random bytes")?;
    Ok(bytes)
}

impl<'a> Header<'a> {
    pub(super) fn parse(file: &'a [u8]) -> Result<Self> {
        let mut rest = file;
        let start = take(&mut rest, 12)?;
        let major = number(&start[10..])?;
        ensure!(
            (2..=4).contains(&major),
            "this KeePass database has version {major}; save it as KDBX 4"
        );
        let mut fields = HashMap::new();
        while !fields.contains_key(&END) {
            let id = take(&mut rest, 1)?[0];
            fields.insert(id, sized(&mut rest, if major == 4 { 4 } else { 2 })?);
        }
        Ok(Self {
            bytes: &file[..file.len() - rest.len()],
            is_version_4: major == 4,
            fields,
        })
    }

    /// The bytes of a new KDBX 4.0 header, for AES-256 and Argon2id.
    pub(super) fn generate(is_compressed: bool) -> Result<Vec<u8>> {
        const U32: u8 = 0x04;
        const U64: u8 = 0x05;
        const BYTES: u8 = 0x42;
        let [kib, passes, lanes] = OUR_COST;
        let mut kdf = vec![0, 1];
        for (kind, name, value) in [
            (BYTES, "$UUID", &ARGON2ID.to_be_bytes()[..]),
            (BYTES, "S", &random::<32>()?),
            (U32, "V", &0x13u32.to_le_bytes()),
            (U64, "M", &(u64::from(kib) << 10).to_le_bytes()),
            (U64, "I", &u64::from(passes).to_le_bytes()),
            (U32, "P", &lanes.to_le_bytes()),
        ] {
            put_field(&mut kdf, kind, &[name.as_bytes()])?;
            put_sized(&mut kdf, &[value])?;
        }
        kdf.push(END);
        let mut header = [KDBX_SIGNATURE, &[0, 0, 4, 0]].concat();
        for (id, value) in [
            (CIPHER, &Cipher::AES.to_be_bytes()[..]),
            (COMPRESSION, &u32::from(is_compressed).to_le_bytes()),
            (MASTER_SEED, &random::<32>()?),
            (IV, &random::<16>()?),
            (KDF, &kdf),
            (END, b"\r\n\r\n"),
        ] {
            put_field(&mut header, id, &[value])?;
        }
        Ok(header)
    }

    pub(super) fn field(&self, id: u8) -> Result<&'a [u8]> {
        self.fields.get(&id).copied().context(DAMAGED)
    }

    pub(super) fn cipher(&self) -> Result<Cipher> {
        Cipher::of(uuid(self.field(CIPHER)?)?)
    }

    pub(super) fn is_compressed(&self) -> Result<bool> {
        match number(self.field(COMPRESSION)?)? {
            flag @ 0..=1 => Ok(flag == 1),
            _ => bail!(DAMAGED),
        }
    }

    /// Refuses one that demands more than `keys` allow.
    pub(super) fn kdf(&self, keys: &FileKeys<'_>) -> Result<Kdf<'a>> {
        let aes = |seed, rounds| {
            keys.allow(rounds, MAX_AES_ROUNDS, "rounds of AES")?;
            Ok(Kdf::Aes(seed, rounds))
        };
        if !self.is_version_4 {
            return aes(self.field(AES_SEED)?, number(self.field(AES_ROUNDS)?)?);
        }
        let (mut rest, mut settings) = (self.field(KDF)?, HashMap::new());
        ensure!(take(&mut rest, 2)?[1] == 1, DAMAGED);
        while take(&mut rest, 1)? != [END] {
            ensure!(settings.len() < 100, DAMAGED);
            settings.insert(sized(&mut rest, 4)?, sized(&mut rest, 4)?);
        }
        let bytes = |name: &str| settings.get(name.as_bytes()).copied().context(DAMAGED);
        let value = |name| number(bytes(name)?);
        let algorithm = match uuid(bytes("$UUID")?)? {
            id if AES_KDF.contains(&id) => return aes(bytes("S")?, value("R")?),
            ARGON2D => Algorithm::Argon2d,
            ARGON2ID => Algorithm::Argon2id,
            _ => bail!("this KeePass database has a plugin's key derivation; change it to Argon2"),
        };
        let version = u32::try_from(value("V")?).ok();
        let version = version.and_then(|version| Version::try_from(version).ok());
        let (kib, passes) = (value("M")? >> 10, value("I")?);
        keys.allow_memory(kib, passes)?;
        let cost = [kib, passes, value("P")?];
        let argon = Argon::new(algorithm, version.context(DAMAGED)?, cost)?;
        Ok(Kdf::Argon(argon, bytes("S")?))
    }
}

fn uuid(bytes: &[u8]) -> Result<u128> {
    Ok(u128::from_be_bytes(bytes.try_into().ok().context(DAMAGED)?))
}

/// Each with its seed.
pub(super) enum Kdf<'a> {
    Aes(&'a [u8], u64),
    Argon(Argon, &'a [u8]),
}

impl Kdf<'_> {
    /// A database may lack either part of its key, and an empty password is not the same as none.
    pub(super) fn derive(&self, password: Option<&[u8]>, file: Option<&Key>) -> Result<Key> {
        let mut parts = Sha256::new();
        password.inspect(|password| parts.update(*sha256(&[password])));
        file.inspect(|key| parts.update(&key[..]));
        let mut key = Key::new(parts.finalize().into());
        match self {
            Self::Argon(argon, salt) => argon.derive(&*key, salt),
            Self::Aes(seed, rounds) => {
                let cipher = Aes256::new_from_slice(seed).ok().context(DAMAGED)?;
                cipher.encrypt_with_backend(Rounds(&mut key, *rounds));
                Ok(sha256(&[&*key]))
            }
        }
    }
}

/// Encrypts both halves of a key again and again. A call for each block would set the cipher's
/// backend up each time.
struct Rounds<'a>(&'a mut [u8; 32], u64);

impl BlockSizeUser for Rounds<'_> {
    type BlockSize = U16;
}

impl BlockCipherEncClosure for Rounds<'_> {
    fn call<B: BlockCipherEncBackend<BlockSize = U16>>(self, backend: &B) {
        if let ([first, second], _) = self.0.as_chunks_mut::<16>() {
            for _ in 0..self.1 {
                backend.encrypt_block_inplace(first.into());
                backend.encrypt_block_inplace(second.into());
            }
        }
    }
}
