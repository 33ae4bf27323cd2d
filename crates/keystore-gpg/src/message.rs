//! The start of an OpenPGP message, which says who can read it (RFC 4880, 4.2 and 5.1).

use std::fmt;

use keystore_core::GpgRecord;

const SESSION_KEY: u8 = 1;
const PROTECTED_DATA: u8 = 18;
const AEAD_DATA: u8 = 20;

/// The 64-bit id of the key, usually a subkey, that a message is encrypted to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct KeyId(u64);

impl KeyId {
    /// The first key that a record names, unless the record hides it or is malformed.
    ///
    /// This is only what the record claims, and the first of several need not be its owner: see
    /// [`Gpg::readers_of`](crate::Gpg::readers_of).
    pub fn of(record: &GpgRecord) -> Option<Self> {
        readers(record.message())?
            .first()
            .copied()
            .filter(|id| !id.is_hidden())
    }

    /// Every key that a record names, in its order.
    pub fn all_of(record: &GpgRecord) -> Vec<Self> {
        let mut ids = readers(record.message()).unwrap_or_default();
        ids.retain(|id| !id.is_hidden());
        ids
    }

    /// The id is the end of a version 4 fingerprint, and the start of a later one.
    pub(crate) fn from_fingerprint(fingerprint: &str) -> Option<Self> {
        Self::from_hex(match fingerprint.len() {
            40 => fingerprint.get(24..)?,
            64 => fingerprint.get(..16)?,
            _ => return None,
        })
    }

    pub(crate) fn from_hex(text: &str) -> Option<Self> {
        u64::from_str_radix(text, 16).ok().map(Self)
    }

    pub(crate) fn is_hidden(self) -> bool {
        self.0 == 0
    }
}

impl fmt::Display for KeyId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:016X}", self.0)
    }
}

/// The packet that lets one key read the message.
struct SessionKey<'a> {
    reader: KeyId,
    body: &'a [u8],
}

/// The readers of a message made of public-key session keys and then integrity-protected data.
/// Anything else, such as armour, plain data or a passphrase that also opens it, gives `None`.
pub(crate) fn readers(message: &[u8]) -> Option<Vec<KeyId>> {
    let (keys, _) = split(message)?;
    Some(keys.iter().map(|key| key.reader).collect())
}

/// The same message as the Ada tool needs it, which looks only at the first packet and knows only
/// old-style heads. No checksum covers the heads or the order of these packets.
pub(crate) fn with_owner_first(
    message: &[u8],
    is_owner: impl Fn(KeyId) -> bool,
) -> Option<Vec<u8>> {
    let (mut keys, data) = split(message)?;
    keys.sort_by_key(|key| !is_owner(key.reader));
    let mut stored = Vec::with_capacity(message.len());
    for key in keys {
        match u16::try_from(key.body.len()).ok()?.to_be_bytes() {
            [0, length] => stored.extend([0x84, length]),
            [high, low] => stored.extend([0x85, high, low]),
        }
        stored.extend(key.body);
    }
    stored.extend(data);
    Some(stored)
}

/// Whether it starts with a version 6 session key (RFC 9580), as gpg-sq writes for keys of its own.
pub(crate) fn is_version_6(message: &[u8]) -> bool {
    matches!(message, [first, rest @ ..] if matches!(split_body(*first, rest), Some(([6, ..], _))))
}

/// The session keys, and the data from its head on.
fn split(mut message: &[u8]) -> Option<(Vec<SessionKey<'_>>, &[u8])> {
    let mut keys = Vec::new();
    loop {
        let (&first, rest) = message.split_first()?;
        let tag = match first >> 6 {
            0b10 => (first >> 2) & 0x0f,
            0b11 => first & 0x3f,
            _ => return None,
        };
        match tag {
            SESSION_KEY => {}
            PROTECTED_DATA | AEAD_DATA if !keys.is_empty() => return Some((keys, message)),
            _ => return None,
        }
        let (body, rest) = split_body(first, rest)?;
        let id = body.strip_prefix(&[3])?.first_chunk()?;
        let reader = KeyId(u64::from_be_bytes(*id));
        keys.push(SessionKey { reader, body });
        message = rest;
    }
}

fn split_body(first: u8, bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = match (first, bytes) {
        (0x84, [length, rest @ ..]) | (0xc1, [length @ ..192, rest @ ..]) => {
            (usize::from(*length), rest)
        }
        (0x85, [high, low, rest @ ..])
        | (0x86, [0, 0, high, low, rest @ ..])
        | (0xc1, [255, 0, 0, high, low, rest @ ..]) => {
            (usize::from(u16::from_be_bytes([*high, *low])), rest)
        }
        (0xc1, [high @ 192..224, low, rest @ ..]) => (
            usize::from(u16::from_be_bytes([high - 192, *low])) + 192,
            rest,
        ),
        _ => return None,
    };
    rest.split_at_checked(length)
}

#[cfg(test)]
mod tests {
    use super::*;

    const BODY: &[u8] = b"\x03\x01\x02\x03\x04\x05\x06\x07\x08\x12";
    const ID: KeyId = KeyId(0x0102_0304_0506_0708);

    #[test]
    fn every_reader_is_found_behind_either_style_of_head() {
        let message = [
            b"\x84\x0a",
            BODY,
            b"\x85\x00\x0a",
            BODY,
            b"\xc1\x0a",
            BODY,
            b"\xd2",
        ];
        assert_eq!(readers(&message.concat()), Some(vec![ID; 3]));
    }

    #[test]
    fn any_head_is_stored_in_the_old_style() {
        let long = [BODY, &[7; 290]].concat();
        for (head, body, old) in [
            (&b"\xc1\x0a"[..], BODY, &b"\x84\x0a"[..]),
            (b"\xc1\xff\0\0\0\x0a", BODY, b"\x84\x0a"),
            (b"\x86\0\0\0\x0a", BODY, b"\x84\x0a"),
            (b"\xc1\xc0\x08", &long[..200], b"\x84\xc8"),
            (b"\xc1\xc0\x6c", &long, b"\x85\x01\x2c"),
            (b"\x85\x01\x2c", &long, b"\x85\x01\x2c"),
        ] {
            assert_eq!(
                with_owner_first(&[head, body, b"\xd2\x01x"].concat(), |_| true),
                Some([old, body, b"\xd2\x01x"].concat())
            );
        }
    }

    #[test]
    fn the_owners_packet_is_stored_first() {
        let other = b"\x84\x09\x03ABCDEFGH";
        assert_eq!(
            with_owner_first(&[other, &b"\x84\x0a"[..], BODY, b"\xd2"].concat(), |id| id
                == ID),
            Some([b"\x84\x0a", BODY, other, b"\xd2"].concat())
        );
    }

    #[test]
    fn other_messages_have_no_readers() {
        let whole = [b"\x84\x0a", BODY, b"\xd2"].concat();
        for length in 0..whole.len() {
            assert_eq!(readers(&whole[..length]), None);
        }
        let with_passphrase = [b"\x84\x0a", BODY, b"\x8c\x01\x04\xd2"].concat();
        for other in [
            &b"-----BEGIN PGP"[..],
            b"\xcb\x01b",
            b"\xd2\x01",
            &with_passphrase,
        ] {
            assert_eq!(readers(other), None);
        }
    }
}
