//! The code of RFC 4226, with the hashes that RFC 6238 adds.

use anyhow::{Context, Result};
use hmac::{Hmac, KeyInit, Mac};

const STEAM_ALPHABET: &[u8; 26] = b"23456789BCDFGHJKMNPQRTVWXY";

/// How a code is written.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Shape {
    /// At most 10.
    Digits(u8),
    /// Five characters, the least significant first.
    Steam,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Algorithm {
    Sha1,
    Sha256,
    Sha512,
}

impl Algorithm {
    pub(super) fn from_name(name: &str) -> Option<Self> {
        match name.to_ascii_uppercase().replace('-', "").as_str() {
            "SHA1" => Some(Self::Sha1),
            "SHA256" => Some(Self::Sha256),
            "SHA512" => Some(Self::Sha512),
            _ => None,
        }
    }

    pub(super) fn code(self, key: &[u8], counter: u64, shape: Shape) -> Result<String> {
        let number = match self {
            Self::Sha1 => truncated::<Hmac<sha1::Sha1>>(key, counter),
            Self::Sha256 => truncated::<Hmac<sha2::Sha256>>(key, counter),
            Self::Sha512 => truncated::<Hmac<sha2::Sha512>>(key, counter),
        };
        let number = u64::from(number.context("the one-time secret cannot be used as a key")?);
        Ok(match shape {
            Shape::Digits(digits) => {
                let width = usize::from(digits);
                format!("{:0width$}", number % 10u64.pow(digits.into()))
            }
            Shape::Steam => (0..5)
                .map(|place| char::from(STEAM_ALPHABET[(number / 26u64.pow(place) % 26) as usize]))
                .collect(),
        })
    }
}

fn truncated<M: Mac + KeyInit>(key: &[u8], counter: u64) -> Option<u32> {
    let mac = M::new_from_slice(key).ok()?;
    let digest = mac
        .chain_update(counter.to_be_bytes())
        .finalize()
        .into_bytes();
    let offset = usize::from(digest.last()? & 0x0f);
    let word = digest.get(offset..)?.first_chunk()?;
    Some(u32::from_be_bytes(*word) & 0x7fff_ffff)
}

#[cfg(test)]
mod tests {
    use super::Algorithm::*;
    use super::Shape::Digits;

    fn key(length: usize) -> Vec<u8> {
        b"1234567890".iter().copied().cycle().take(length).collect()
    }

    #[test]
    fn rfc_4226_vectors() {
        let codes = "755224 287082 359152 969429 338314 254676 287922 162583 399871 520489";
        for (counter, code) in (0..).zip(codes.split(' ')) {
            assert_eq!(Sha1.code(&key(20), counter, Digits(6)).unwrap(), code);
        }
        assert_eq!(Sha1.code(&key(20), 0, Digits(10)).unwrap(), "1284755224");
    }

    #[test]
    fn rfc_6238_vectors() {
        for (time, sha1, sha256, sha512) in [
            (59, "94287082", "46119246", "90693936"),
            (1111111109, "07081804", "68084774", "25091201"),
            (1111111111, "14050471", "67062674", "99943326"),
            (1234567890, "89005924", "91819424", "93441116"),
            (2000000000, "69279037", "90698825", "38618901"),
            (20000000000, "65353130", "77737706", "47863826"),
        ] {
            assert_eq!(Sha1.code(&key(20), time / 30, Digits(8)).unwrap(), sha1);
            assert_eq!(Sha256.code(&key(32), time / 30, Digits(8)).unwrap(), sha256);
            assert_eq!(Sha512.code(&key(64), time / 30, Digits(8)).unwrap(), sha512);
        }
    }
}
