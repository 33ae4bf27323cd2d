//! Keys as `gpg --with-colons` lists them.

use std::fmt;

use crate::KeyId;
use crate::error::shown;

/// A primary key or a subkey.
#[derive(Clone, Debug)]
pub(crate) struct Part {
    pub(crate) id: KeyId,
    pub(crate) fingerprint: String,
    validity: String,
    capabilities: String,
}

impl Part {
    pub(crate) fn is_expired(&self) -> bool {
        self.validity.starts_with('e')
    }

    pub(crate) fn is_revoked(&self) -> bool {
        self.validity.starts_with('r')
    }

    pub(crate) fn is_for_encryption(&self) -> bool {
        self.capabilities.contains('e')
    }

    /// An additional decryption subkey (ADSK) is someone else's key, which is to read whatever this
    /// key can. A gpg that does not know the kind lists it as capable of nothing.
    fn is_additional(&self) -> bool {
        !self.capabilities.contains(['e', 's', 'c', 'a'])
    }

    /// Whether gpg encrypts to this additional subkey along with its key.
    pub(crate) fn is_added_by_gpg(&self) -> bool {
        self.capabilities.contains('r') && self.is_valid()
    }

    /// Whether `hex`, in upper case, is this part's fingerprint, or its long or short id.
    pub(crate) fn is_named(&self, hex: &str) -> bool {
        let id_comes_first = self.fingerprint.len() == 64;
        self.id.to_string().ends_with(hex)
            || self.fingerprint == hex
            || (id_comes_first && self.fingerprint.starts_with(hex))
    }

    fn is_valid(&self) -> bool {
        !self.validity.starts_with(['e', 'r', 'i'])
    }

    pub(crate) fn can_encrypt_now(&self) -> bool {
        self.is_for_encryption() && self.is_valid()
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Key {
    pub(crate) primary: Part,
    subkeys: Vec<Part>,
    /// Safe to show. The first is the primary one.
    pub(crate) user_ids: Vec<String>,
}

impl Key {
    /// The primary key and its own subkeys.
    pub(crate) fn parts(&self) -> impl Iterator<Item = &Part> {
        let own = self.subkeys.iter().filter(|part| !part.is_additional());
        std::iter::once(&self.primary).chain(own)
    }

    pub(crate) fn additional_parts(&self) -> impl Iterator<Item = &Part> {
        self.subkeys.iter().filter(|part| part.is_additional())
    }

    /// Whether a message for this key may be encrypted to `id`.
    pub(crate) fn admits(&self, id: KeyId) -> bool {
        self.primary.id == id || self.subkeys.iter().any(|part| part.id == id)
    }

    pub(crate) fn part(&self, id: KeyId) -> Option<&Part> {
        self.parts().find(|part| part.id == id)
    }

    pub(crate) fn is_disabled(&self) -> bool {
        self.primary.capabilities.contains('D')
    }

    pub(crate) fn is_usable(&self) -> bool {
        self.primary.capabilities.contains('E') && !self.is_disabled()
    }
}

impl fmt::Display for Key {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.primary.fingerprint)?;
        self.user_ids
            .first()
            .map_or(Ok(()), |user| write!(formatter, " ({user})"))
    }
}

/// Unknown records and extra fields are passed over.
pub(crate) fn parse(listing: &[u8]) -> Vec<Key> {
    let mut keys: Vec<Key> = Vec::new();
    for line in String::from_utf8_lossy(listing).lines() {
        let fields: Vec<&str> = line.split(':').collect();
        let field = |number: usize| fields.get(number - 1).copied().unwrap_or_default();
        let part = || {
            let id = KeyId::from_hex(field(5))?;
            let (validity, capabilities) = (field(2).to_owned(), field(12).to_owned());
            Some(Part {
                id,
                fingerprint: id.to_string(),
                validity,
                capabilities,
            })
        };
        match (field(1), keys.last_mut()) {
            ("pub" | "sec", _) => keys.extend(part().map(|primary| Key {
                primary,
                subkeys: Vec::new(),
                user_ids: Vec::new(),
            })),
            ("sub" | "ssb", Some(key)) => key.subkeys.extend(part()),
            ("fpr", Some(key)) if is_hex(field(10)) => {
                key.subkeys
                    .last_mut()
                    .unwrap_or(&mut key.primary)
                    .fingerprint = field(10).into();
            }
            ("uid", Some(key)) => key.user_ids.push(user_id(field(10))),
            _ => {}
        }
    }
    keys
}

pub(crate) fn is_hex(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}

/// gpg writes colons, backslashes and control characters as `\xNN`. The last stay that way.
fn user_id(field: &str) -> String {
    shown(&field.replace("\\x3a", ":").replace("\\x5c", "\\"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fingerprints_go_to_the_part_before_them() {
        let keys = parse(
            b"tru::1\npub:u:255:22:00000000000000AA:1:::u:::scESC::::more:fields\r\n\
              fpr:::::::::11AA:\nuid:u::::1::H::Ops\\x3a night\\x1b <ops@example.org>:\n\
              sub:e:255:18:00000000000000BB:1:2:::::e:\nfpr:::::::::22BB:\ngrp:::::::::33:\n",
        );
        assert_eq!(keys.len(), 1);
        assert_eq!(
            keys[0].to_string(),
            "11AA (Ops: night\\x1b <ops@example.org>)"
        );
        let subkey = keys[0].part(KeyId::from_hex("BB").unwrap()).unwrap();
        assert_eq!(subkey.fingerprint, "22BB");
        assert!(subkey.is_expired() && !subkey.can_encrypt_now());
    }
}
