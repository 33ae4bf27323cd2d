//! Making a slot's record, and checking it before it is trusted with a wallet.

use std::fmt;

use keystore_core::{GpgSecret, Recipient};

use crate::error::shown;
use crate::listing::{Key, Part};
use crate::resolve::hex_name;
use crate::{Error, Gpg, KeyId, Result, message};

/// Each undoes a `gpg.conf` line that spoils the record without a failure.
const SAFE_OPTIONS: [&str; 14] = [
    "--batch",
    "--status-fd",
    "2",
    "--no-auto-key-locate",
    "--no-textmode",
    "--no-armor",
    "--no-throw-keyids",
    "--no-encrypt-to",
    "--no-groups",
    "--no-default-recipient",
    "--compress-algo",
    "none",
    "--output",
    "-",
];

/// No option undoes a `recipient` line. Trust was settled by the run that showed the line up.
const WITHOUT_CONFIGURATION: [&str; 3] = ["--no-options", "--trust-model", "always"];

/// The reason in `INV_RECP` for a key that is not trusted.
const NOT_TRUSTED: &str = "10";

/// A recipient for `keystore_core::NewSlot::recipient`. It shows as its fingerprint and user id.
#[derive(Clone, Debug)]
pub struct PublicKey {
    gpg: Box<Gpg>,
    /// What the encrypt command gets as the recipient.
    argument: String,
    identity: Identity,
}

#[derive(Clone, Debug)]
enum Identity {
    Listed(Key),
    /// Only the encrypt command knows the key. Without an id, a message for any single one passes.
    Unlisted(Option<KeyId>),
}

impl PublicKey {
    pub(crate) fn listed(gpg: &Gpg, key: Key, pinned: Option<Part>) -> Self {
        let argument = match pinned {
            Some(part) => format!("{}!", part.fingerprint),
            None => key.primary.fingerprint.clone(),
        };
        Self {
            gpg: Box::new(gpg.clone()),
            argument,
            identity: Identity::Listed(key),
        }
    }

    pub(crate) fn unlisted(gpg: &Gpg, name: &str, id: Option<KeyId>) -> Self {
        Self {
            gpg: Box::new(gpg.clone()),
            argument: name.to_owned(),
            identity: Identity::Unlisted(id),
        }
    }

    /// Whether `id` is known to be this key or one of its own subkeys. An additional decryption
    /// subkey is someone else's.
    pub fn has(&self, id: KeyId) -> bool {
        match &self.identity {
            Identity::Listed(key) => key.part(id).is_some(),
            Identity::Unlisted(known) => *known == Some(id),
        }
    }

    /// Whether gpg also encrypts to `id`, an additional decryption subkey of this key.
    #[doc(hidden)]
    pub fn shares_with(&self, id: KeyId) -> bool {
        let is_added = |part: &Part| part.id == id && part.is_added_by_gpg();
        matches!(&self.identity, Identity::Listed(key) if key.additional_parts().any(is_added))
    }

    /// This key as the successor of a record's reader, if `id` is one of its own. The subkey stays
    /// the same while it can encrypt, unless this key was named by another with a final `!`.
    #[doc(hidden)]
    pub fn in_place_of(&self, id: KeyId) -> Option<Self> {
        let Identity::Listed(key) = &self.identity else {
            let is_named = hex_name(&self.argument).is_some_and(|hex| hex == id.to_string());
            return is_named.then(|| Self::unlisted(&self.gpg, &self.argument, Some(id)));
        };
        let part = key.part(id)?;
        Some(if part.can_encrypt_now() && !self.argument.ends_with('!') {
            Self::listed(&self.gpg, key.clone(), Some(part.clone()))
        } else {
            self.clone()
        })
    }

    /// What names this key and no other: its fingerprint, if gpg knows it.
    pub fn name(&self) -> String {
        match &self.identity {
            Identity::Listed(key) => key.primary.fingerprint.clone(),
            Identity::Unlisted(_) => shown(&self.argument),
        }
    }

    fn message_for(&self, secret: &[u8]) -> Result<Vec<u8>> {
        match self.attempt(secret, &[]) {
            Err(refusal @ Error::BadMessage { .. }) if self.gpg.encrypt.is_gpg() => self
                .attempt(secret, &WITHOUT_CONFIGURATION)
                .map_err(|_| refusal),
            result => result,
        }
    }

    fn attempt(&self, secret: &[u8], options: &[&str]) -> Result<Vec<u8>> {
        let line = self.gpg.encrypt.for_recipient(&self.argument);
        let line = line
            .with_gpg_options(&SAFE_OPTIONS)
            .with_gpg_options(options);
        let outcome = self.gpg.run(&line, secret)?;
        if outcome
            .statuses("INV_RECP")
            .any(|words| words.first() == Some(&NOT_TRUSTED))
        {
            return Err(Error::Untrusted(self.to_string()));
        }
        if !outcome.succeeded() {
            return Err(outcome.failure());
        }
        self.checked(&outcome.output)
            .map_err(|fault| Error::BadMessage {
                key: self.to_string(),
                fault,
            })
    }

    /// The message as it is to be stored, or its fault.
    fn checked(&self, message: &[u8]) -> Result<Vec<u8>, String> {
        if message::is_version_6(message) {
            return Err(
                "the key asks for version 6 messages, which GnuPG and the Ada tool cannot read"
                    .into(),
            );
        }
        let stored = message::with_owner_first(message, |id| self.has(id));
        let (ids, stored) = message::readers(message)
            .zip(stored)
            .ok_or("it is not a binary message encrypted to a public key")?;
        if ids.iter().any(|id| id.is_hidden()) {
            return Err("it hides a reader's key id".into());
        }
        let stranger = match &self.identity {
            Identity::Unlisted(None) => ids.get(1),
            Identity::Listed(key) if ids.iter().any(|id| self.has(*id)) => {
                ids.iter().find(|id| !key.admits(**id))
            }
            _ => ids.iter().find(|id| !self.has(**id)),
        };
        match stranger {
            Some(id) => Err(format!("it is encrypted to another key, {id}")),
            None => Ok(stored),
        }
    }
}

impl Recipient for PublicKey {
    /// A failure is this crate's [`Error`].
    fn encrypt(
        &self,
        secret: &GpgSecret,
    ) -> Result<Vec<u8>, Box<dyn std::error::Error + Send + Sync>> {
        Ok(self.message_for(secret.expose())?)
    }
}

impl PartialEq for PublicKey {
    fn eq(&self, other: &Self) -> bool {
        self.argument == other.argument
    }
}

impl Eq for PublicKey {}

impl fmt::Display for PublicKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.identity {
            Identity::Listed(key) => key.fmt(formatter),
            Identity::Unlisted(_) => formatter.write_str(&self.name()),
        }
    }
}
