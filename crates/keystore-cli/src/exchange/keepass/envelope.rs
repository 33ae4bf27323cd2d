//! From the bytes of a KDBX file to its XML and attachments, and back.

use std::io::Write;

use anyhow::{Context, Result, ensure};
use flate2::Compression;
use flate2::bufread::GzDecoder;
use flate2::write::GzEncoder;
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use super::cipher::{Stream, encrypt_aes, sha256, sha512};
use super::header::{self, END, Header, number, put_field, put_sized, sized, take};
use super::xml::Xml;
use super::{DAMAGED, key_file};
use crate::exchange::FileKeys;
use crate::exchange::batch::{Bytes, check_count};
use crate::exchange::keys::Key;
use crate::exchange::limits::max_unpacked;
use crate::exchange::unpack::unpack;

const WHAT: &str = "KeePass database";
const BLOCK: usize = 1 << 20;
/// The index that the header has among the blocks.
const HEADER_INDEX: u64 = u64::MAX;

// The fields of the header that KDBX 4 has inside its payload.
const STREAM_ID: u8 = 1;
const STREAM_KEY: u8 = 2;
const BINARY: u8 = 3;

pub(super) struct Contents<'a> {
    pub(super) xml: Xml<'a>,
    /// KDBX 4 has its attachments in front of the XML.
    pub(super) binaries: Vec<&'a [u8]>,
    /// KDBX 3 vouches for its header only in the XML.
    pub(super) header_hash: Option<Key>,
}

/// The payload, decrypted and unpacked.
pub(super) fn open<'a>(file: &'a [u8], keys: &FileKeys<'_>) -> Result<(Bytes, Header<'a>)> {
    let header = Header::parse(file)?;
    let mut body = &file[header.bytes.len()..];
    if header.is_version_4 {
        ensure!(take(&mut body, 32)? == *sha256(&[header.bytes]), DAMAGED);
    }
    let (cipher, kdf) = (header.cipher()?, header.kdf(keys)?);
    let (seed, iv) = (
        header.field(header::MASTER_SEED)?,
        header.field(header::IV)?,
    );
    let proof = take(&mut &*body, 32)?;
    let file_key = (keys.key_file.as_ref()).map(|file| key_file::key_of(file));
    let file_key = file_key.transpose()?;

    let attempt = |password: Option<&[u8]>| {
        let key = kdf.derive(password, file_key.as_ref())?;
        let fits = if header.is_version_4 {
            let mac = mac(seed, &key, HEADER_INDEX)?.chain_update(header.bytes);
            mac.verify_slice(proof).is_ok()
        } else {
            let mut first = proof.to_vec();
            cipher.decrypt(&sha256(&[seed, &*key]), iv, &mut first)?;
            first == header.field(header::FIRST_BYTES)?
        };
        anyhow::Ok(fits.then_some(key))
    };
    // A key file may be the whole key, and then there is nothing to ask.
    let is_alone = file_key.is_some() && !keys.has_password;
    let alone = is_alone.then(|| attempt(None)).transpose()?.flatten();
    let key = match alone {
        Some(key) => key,
        None => keys.unlock(WHAT, |password| match attempt(Some(password))? {
            None if password.is_empty() && !is_alone => attempt(None),
            opened => Ok(opened),
        })?,
    };

    let mut payload = match header.is_version_4 {
        true => join_authenticated(&body[32..], seed, &key)?,
        false => body.to_vec().into(),
    };
    cipher.decrypt(&sha256(&[seed, &*key]), iv, &mut payload)?;
    if header.is_version_4 {
        cipher.unpad(&mut payload)?;
    } else {
        payload = join_hashed(&payload[32..])?;
    }
    if header.is_compressed()? {
        let mut room = max_unpacked(file.len());
        payload = unpack(|| GzDecoder::new(&payload[..]), &mut room)?;
    }
    Ok((payload, header))
}

fn mac(seed: &[u8], key: &Key, index: u64) -> Result<Hmac<Sha256>> {
    let key = sha512(&[&index.to_le_bytes(), &*sha512(&[seed, &**key, &[1]])]);
    Hmac::new_from_slice(&*key).ok().context(DAMAGED)
}

fn block_mac(seed: &[u8], key: &Key, index: u64, block: &[u8]) -> Result<Hmac<Sha256>> {
    Ok(mac(seed, key, index)?
        .chain_update(index.to_le_bytes())
        .chain_update(u32::try_from(block.len())?.to_le_bytes())
        .chain_update(block))
}

/// Joins the blocks that `next` cuts off and checks, up to the empty one that must end them.
fn join<'a>(
    mut rest: &'a [u8],
    next: impl Fn(&mut &'a [u8], u64) -> Result<&'a [u8]>,
) -> Result<Bytes> {
    let mut joined = Bytes::new(Vec::with_capacity(rest.len()));
    for index in 0.. {
        match next(&mut rest, index)? {
            [] => break,
            block => joined.extend_from_slice(block),
        }
    }
    Ok(joined)
}

fn join_authenticated(blocks: &[u8], seed: &[u8], key: &Key) -> Result<Bytes> {
    join(blocks, |rest, index| {
        let (tag, block) = (take(rest, 32)?, sized(rest, 4)?);
        let mac = block_mac(seed, key, index, block)?;
        ensure!(mac.verify_slice(tag).is_ok(), DAMAGED);
        Ok(block)
    })
}

fn join_hashed(blocks: &[u8]) -> Result<Bytes> {
    join(blocks, |rest, index| {
        let (stated, hash, block) = (number(take(rest, 4)?)?, take(rest, 32)?, sized(rest, 4)?);
        let expected = match block {
            [] => Key::default(),
            _ => sha256(&[block]),
        };
        ensure!(stated == index && hash == *expected, DAMAGED);
        Ok(block)
    })
}

pub(super) fn contents<'a>(payload: &'a [u8], header: &Header<'_>) -> Result<Contents<'a>> {
    if header.is_version_4 {
        return contents_4(payload);
    }
    let id = number(header.field(header::STREAM_ID)?)?;
    Ok(Contents {
        xml: xml(payload, id, header.field(header::STREAM_KEY)?)?,
        binaries: Vec::new(),
        header_hash: Some(sha256(&[header.bytes])),
    })
}

pub(super) fn contents_4(mut payload: &[u8]) -> Result<Contents<'_>> {
    let (mut id, mut key, mut binaries) = (None, None, Vec::new());
    loop {
        match (take(&mut payload, 1)?[0], sized(&mut payload, 4)?) {
            (END, _) => break,
            (STREAM_ID, value) => id = Some(number(value)?),
            (STREAM_KEY, value) => key = Some(value),
            (BINARY, value) => {
                check_count(binaries.len())?;
                // The first byte holds flags.
                binaries.push(value.get(1..).context(DAMAGED)?);
            }
            _ => {}
        }
    }
    Ok(Contents {
        xml: xml(payload, id.context(DAMAGED)?, key.context(DAMAGED)?)?,
        binaries,
        header_hash: None,
    })
}

fn xml<'a>(bytes: &'a [u8], stream_id: u64, stream_key: &[u8]) -> Result<Xml<'a>> {
    let text = str::from_utf8(bytes).ok().context(DAMAGED)?;
    Ok(Xml::new(text, Some(Stream::new(stream_id, stream_key)?)))
}

/// The payload of KDBX 4, with room for its padding. `stream_key` is for ChaCha20.
pub(super) fn payload(stream_key: &[u8], binaries: &[&[u8]], xml: &[u8]) -> Result<Bytes> {
    let size: usize = binaries.iter().map(|binary| binary.len() + 6).sum();
    let mut payload = Bytes::new(Vec::with_capacity(size + xml.len() + 256));
    put_field(&mut payload, STREAM_ID, &[&Stream::CHACHA20.to_le_bytes()])?;
    put_field(&mut payload, STREAM_KEY, &[stream_key])?;
    for binary in binaries {
        put_field(&mut payload, BINARY, &[&[0], binary])?;
    }
    put_field(&mut payload, END, &[])?;
    payload.extend_from_slice(xml);
    Ok(payload)
}

/// Writes a KDBX 4 file.
pub(super) fn seal(
    mut payload: Bytes,
    password: Option<&[u8]>,
    keys: &FileKeys<'_>,
    out: &mut impl Write,
) -> Result<()> {
    let room = payload.len() + (payload.len() >> 6) + 1024;
    let mut packed = Bytes::new(Vec::with_capacity(room));
    let mut encoder = GzEncoder::new(&mut *packed, Compression::new(3));
    encoder.write_all(&payload)?;
    encoder.finish()?;
    // What shrinks too well would be taken for a bomb on its way back.
    let is_compressed = payload.len() <= max_unpacked(packed.len());
    if is_compressed {
        payload = packed;
    }

    let header = Header::generate(is_compressed)?;
    let header = Header::parse(&header)?;
    let seed = header.field(header::MASTER_SEED)?;
    let file_key = (keys.key_file.as_ref()).map(|file| key_file::key_of(file));
    let key = (header.kdf(keys)?).derive(password, file_key.transpose()?.as_ref())?;
    let iv = header.field(header::IV)?;
    encrypt_aes(&sha256(&[seed, &*key]), iv, &mut payload)?;

    let tag = mac(seed, &key, HEADER_INDEX)?.chain_update(header.bytes);
    out.write_all(header.bytes)?;
    out.write_all(&*sha256(&[header.bytes]))?;
    out.write_all(&tag.finalize().into_bytes())?;
    for (index, block) in (0..).zip(payload.chunks(BLOCK).chain([&[][..]])) {
        let tag = block_mac(seed, &key, index, block)?.finalize();
        let mut framed = tag.into_bytes().to_vec();
        put_sized(&mut framed, &[block])?;
        out.write_all(&framed)?;
    }
    Ok(())
}
