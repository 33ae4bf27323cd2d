//! Who can read a record, and whose it is.

use std::fmt;

use keystore_core::GpgRecord;

use crate::listing::Key;
use crate::{Error, Gpg, KeyId, PublicKey, Result, message};

/// A key that a record names. It shows as its id and user id.
#[derive(Clone, Debug)]
pub struct Reader {
    id: Option<KeyId>,
    user_id: Option<String>,
    is_additional: bool,
}

impl Reader {
    /// `None` if the record hides it.
    pub fn id(&self) -> Option<KeyId> {
        self.id
    }

    /// With control characters escaped. `None` if the key is not in the keyring.
    pub fn user_id(&self) -> Option<&str> {
        self.user_id.as_deref()
    }

    /// Whether it only reads along, as an additional decryption subkey (ADSK) of another reader.
    pub fn is_additional(&self) -> bool {
        self.is_additional
    }
}

impl fmt::Display for Reader {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let user = self.user_id().unwrap_or("not in your keyring");
        match self.id {
            Some(id) => write!(formatter, "{id} ({user})"),
            None => formatter.write_str("a hidden key"),
        }
    }
}

impl Gpg {
    /// Everyone whom a record names, additional readers last; nobody if it is malformed.
    ///
    /// The order of a message's packets says nothing about its owner, so this asks the keyring.
    /// Whoever can write the file can add a name, unless the slot is authenticated.
    pub fn readers_of(&self, record: &GpgRecord) -> Vec<Reader> {
        let mut listed: Vec<(KeyId, Vec<Key>)> = Vec::new();
        for id in message::readers(record.message()).unwrap_or_default() {
            if id.is_hidden() {
                listed.push((id, Vec::new()));
            } else if listed.iter().all(|(known, _)| *known != id) {
                listed.push((id, self.list(&id.to_string()).unwrap_or_default()));
            }
        }
        let is_additional = |id| {
            let keys = listed.iter().flat_map(|(_, keys)| keys);
            keys.flat_map(Key::additional_parts).any(|it| it.id == id)
        };
        // Keys may read along with each other.
        let has_owner = listed.iter().any(|(id, _)| !is_additional(*id));
        let reader = |(id, keys): &(KeyId, Vec<Key>)| Reader {
            id: Some(*id).filter(|id| !id.is_hidden()),
            user_id: keys.first().and_then(|key| key.user_ids.first().cloned()),
            is_additional: has_owner && is_additional(*id),
        };
        let mut readers: Vec<Reader> = listed.iter().map(reader).collect();
        readers.sort_by_key(Reader::is_additional);
        readers
    }

    /// The key to make a new record for the owner of an old one: the same subkey, or the one
    /// that has succeeded it. A record for several unrelated keys has no owner.
    ///
    /// Unless the slot is authenticated, have the user confirm whom this gives.
    pub fn recipient_of(&self, record: &GpgRecord) -> Result<PublicKey> {
        let mut owners = self.readers_of(record);
        owners.retain(|reader| !reader.is_additional);
        let first = owners.first().and_then(Reader::id);
        let key = self.recipient_with(first.ok_or(Error::HiddenRecipient)?)?;
        let is_same_key = |reader: &Reader| reader.id.is_some_and(|id| key.has(id));
        if !owners.iter().all(is_same_key) {
            let names: Vec<String> = owners.iter().map(Reader::to_string).collect();
            return Err(Error::SeveralRecipients(names.join(", ")));
        }
        Ok(key)
    }
}
