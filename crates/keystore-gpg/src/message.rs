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
    /// The key that a record is for, unless the record hides it or is malformed.
    ///
    /// This is only what the record claims: a wallet's header is not authenticated.
    pub fn of(record: &GpgRecord) -> Option<Self> {
        readers(record.message())?
            .first()
            .copied()
            .filter(|id| !id.is_hidden())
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

/// The readers of a message made of public-key session keys and then integrity-protected data.
/// Anything else, such as armour, plain data or a passphrase that also opens it, gives `None`.
pub(crate) fn readers(mut message: &[u8]) -> Option<Vec<KeyId>> {
    let mut ids = Vec::new();
    loop {
        let (&first, rest) = message.split_first()?;
        let tag = match first >> 6 {
            0b10 => (first >> 2) & 0x0f,
            0b11 => first & 0x3f,
            _ => return None,
        };
        match tag {
            SESSION_KEY => {}
            PROTECTED_DATA | AEAD_DATA if !ids.is_empty() => return Some(ids),
            _ => return None,
        }
        let (body, rest) = split_body(first, rest)?;
        let id = body.strip_prefix(&[3])?.first_chunk()?;
        ids.push(KeyId(u64::from_be_bytes(*id)));
        message = rest;
    }
}

/// The Ada tool finds the key id only behind an old-style packet head.
pub(crate) fn has_old_style_head(message: &[u8]) -> bool {
    matches!(message.first(), Some(0x84 | 0x85))
}

fn split_body(first: u8, bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = match (first, bytes) {
        (0x84, [length, rest @ ..]) | (0xc1, [length @ ..192, rest @ ..]) => {
            (usize::from(*length), rest)
        }
        (0x85, [high, low, rest @ ..]) => (usize::from(u16::from_be_bytes([*high, *low])), rest),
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
