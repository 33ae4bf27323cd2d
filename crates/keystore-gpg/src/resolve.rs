//! From what a user types, or from a key id, to exactly one key.

use crate::error::shown;
use crate::listing::{self, Key, Part};
use crate::{Error, Gpg, KeyId, PublicKey, Result};

/// The second `--with-fingerprint` is for the subkeys, under GnuPG 1.4.
const LIST: [&str; 8] = [
    "--batch",
    "--no-auto-key-locate",
    "--with-colons",
    "--fixed-list-mode",
    "--with-fingerprint",
    "--with-fingerprint",
    "--list-keys",
    "--",
];

const LOCATE: [&str; 5] = [
    "--batch",
    "--auto-key-locate",
    "clear,nodefault,wkd",
    "--locate-keys",
    "--",
];

impl Gpg {
    /// The one usable key that `name` stands for: a fingerprint, a key id, a mail address, a part
    /// of a user id, or another of gpg's forms. A mail address must match in full.
    pub fn recipient(&self, name: &str) -> Result<PublicKey> {
        let query = query_for(name);
        let find = || choose(name, self.list(&query)?);
        let mut found = find();
        let address = query
            .strip_prefix('<')
            .and_then(|rest| rest.strip_suffix('>'));
        if self.locate
            && matches!(found, Err(Error::NotFound(_) | Error::Expired(_)))
            && let Some(address) = address.filter(|address| is_mail_address(address))
        {
            // It succeeds even when it finds nothing, so only the next listing tells.
            self.run(
                &self
                    .encrypt
                    .same_keyring()
                    .followed_by(&LOCATE)
                    .followed_by(&[address]),
                &[],
            )?;
            found = find();
        }
        match found {
            Ok(key) => {
                let pinned = pinned_part(name, &key)?;
                Ok(PublicKey::listed(self, key, pinned))
            }
            Err(error) => self.leave_to_command(name, None, error),
        }
    }

    /// The key to make a new record for the reader with this id: the same subkey, or the one that
    /// has succeeded it.
    pub fn recipient_with(&self, id: KeyId) -> Result<PublicKey> {
        let name = id.to_string();
        let found = self.list(&name).and_then(|keys| match keys.len() {
            // Anyone can bind another's subkey to a key of their own.
            2.. => Err(ambiguous(&name, &keys)),
            _ => choose(&name, keys),
        });
        match found {
            Ok(key) => {
                let key = PublicKey::listed(self, key, None);
                key.in_place_of(id).ok_or(Error::NotFound(name))
            }
            Err(error) => self.leave_to_command(&name, Some(id), error),
        }
    }

    /// The ids of all keys that `name` matches, usable or not, and of their own subkeys. A long key
    /// id counts even if the keyring lacks it.
    pub fn key_ids(&self, name: &str) -> Result<Vec<KeyId>> {
        let long_id = hex_name(name).filter(|hex| hex.len() == 16);
        let literal = long_id.and_then(|hex| KeyId::from_hex(&hex));
        let keys = match self.list(&query_for(name)) {
            Err(Error::NotInstalled(_)) if literal.is_some() => Vec::new(),
            keys => keys?,
        };
        Ok(keys
            .iter()
            .flat_map(Key::parts)
            .map(|part| part.id)
            .chain(literal)
            .collect())
    }

    /// The user id of a key, if it is in the keyring, with control characters escaped.
    pub fn user_id(&self, id: KeyId) -> Option<String> {
        self.list(&id.to_string())
            .ok()?
            .into_iter()
            .next()?
            .user_ids
            .into_iter()
            .next()
    }

    pub(crate) fn list(&self, query: &str) -> Result<Vec<Key>> {
        if query.trim().is_empty() {
            return Ok(Vec::new());
        }
        let line = self
            .encrypt
            .same_keyring()
            .followed_by(&LIST)
            .followed_by(&[query]);
        // The exit status is the same for no match as for any failure.
        let mut keys = listing::parse(&self.run(&line, &[])?.output);
        if let Some(hex) = hex_name(query) {
            // gpg also lists each key that has this one as an additional decryption subkey.
            let is_named = |part: &Part| part.is_named(&hex);
            keys.retain(|key| key.parts().any(is_named) || !key.additional_parts().any(is_named));
        }
        Ok(keys)
    }

    /// An encrypt command that is not gpg may have keys that gpg does not know.
    fn leave_to_command(&self, name: &str, id: Option<KeyId>, error: Error) -> Result<PublicKey> {
        let is_unknown = matches!(error, Error::NotFound(_) | Error::NotInstalled(_));
        if is_unknown && !self.encrypt.is_gpg() && !name.is_empty() && !name.starts_with('-') {
            Ok(PublicKey::unlisted(self, name, id))
        } else {
            Err(error)
        }
    }
}

fn query_for(name: &str) -> String {
    if is_mail_address(name) {
        format!("<{name}>")
    } else {
        name.to_owned()
    }
}

fn is_mail_address(name: &str) -> bool {
    name.starts_with(char::is_alphanumeric)
        && !name.contains(|c: char| c.is_whitespace() || matches!(c, '<' | '>'))
        && name
            .split_once('@')
            .is_some_and(|(_, domain)| domain.contains('.'))
}

/// The digits, in upper case, of a name that is a key id or a fingerprint.
pub(crate) fn hex_name(name: &str) -> Option<String> {
    let name = name.replace(' ', "").to_ascii_uppercase();
    let hex = name.trim_start_matches("0X").trim_end_matches('!');
    (hex.len() >= 8 && listing::is_hex(hex)).then(|| hex.to_owned())
}

fn ambiguous(name: &str, keys: &[Key]) -> Error {
    Error::Ambiguous {
        name: shown(name),
        matches: keys.iter().map(Key::to_string).collect(),
    }
}

fn choose(name: &str, keys: Vec<Key>) -> Result<Key> {
    let usable: Vec<Key> = keys.iter().filter(|key| key.is_usable()).cloned().collect();
    match (&usable[..], keys.last()) {
        // That the key of "ops" has expired must not hand its wallet to "devops".
        ([key], _) if !has_word(key, name) && keys.iter().any(|other| has_word(other, name)) => {
            Err(ambiguous(name, &keys))
        }
        ([key], _) => Ok(key.clone()),
        ([], Some(key)) => Err(why_unusable(key, key.parts())),
        ([], None) => Err(Error::NotFound(shown(name))),
        _ => Err(ambiguous(name, &usable)),
    }
}

fn has_word(key: &Key, name: &str) -> bool {
    let mut words = key
        .user_ids
        .iter()
        .flat_map(|user| user.split(|c: char| !c.is_alphanumeric()));
    words.any(|word| word.eq_ignore_ascii_case(name))
}

/// The part that a key id or fingerprint with a final `!` insists on.
fn pinned_part(name: &str, key: &Key) -> Result<Option<Part>> {
    let Some(hex) = hex_name(name).filter(|_| name.trim().ends_with('!')) else {
        return Ok(None);
    };
    match key.parts().find(|part| part.is_named(&hex)) {
        Some(part) if part.can_encrypt_now() => Ok(Some(part.clone())),
        Some(part) => Err(why_unusable(key, [part].into_iter())),
        None => Err(Error::NotFound(shown(name))),
    }
}

/// gpg's status lines give one code for all of these, so the listing has to tell them apart.
fn why_unusable<'a>(key: &Key, parts: impl Iterator<Item = &'a Part>) -> Error {
    let newest = parts.filter(|part| part.is_for_encryption()).last();
    let cause = if key.primary.is_revoked() || newest.is_some_and(Part::is_revoked) {
        Error::Revoked
    } else if key.primary.is_expired() || newest.is_some_and(Part::is_expired) {
        Error::Expired
    } else if key.is_disabled() {
        Error::Disabled
    } else {
        Error::CannotEncrypt
    };
    cause(key.to_string())
}
