//! Making a slot's record, and checking it before it is trusted with a wallet.

use std::fmt;

use keystore_core::{GpgSecret, Recipient};

use crate::error::shown;
use crate::listing::{Key, Part};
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
    /// The keys that a message may be for. If they are unknown, any single one passes.
    readers: Option<Vec<KeyId>>,
    description: String,
}

impl PublicKey {
    pub(crate) fn listed(gpg: &Gpg, key: Key, pinned: Option<Part>) -> Self {
        let argument = match pinned {
            Some(part) => format!("{}!", part.fingerprint),
            None => key.primary.fingerprint.clone(),
        };
        let readers = Some(key.parts().map(|part| part.id).collect());
        Self {
            gpg: Box::new(gpg.clone()),
            argument,
            readers,
            description: key.to_string(),
        }
    }

    pub(crate) fn unlisted(gpg: &Gpg, name: &str, id: Option<KeyId>) -> Self {
        let readers = id.map(|id| vec![id]);
        Self {
            gpg: Box::new(gpg.clone()),
            argument: name.to_owned(),
            readers,
            description: shown(name),
        }
    }

    /// Whether `id` is known to be this key or one of its subkeys.
    pub fn has(&self, id: KeyId) -> bool {
        self.readers
            .as_ref()
            .is_some_and(|readers| readers.contains(&id))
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
        match self.fault_in(&outcome.output) {
            Some(fault) => Err(Error::BadMessage {
                key: self.to_string(),
                fault,
            }),
            None => Ok(outcome.output.to_vec()),
        }
    }

    fn fault_in(&self, message: &[u8]) -> Option<String> {
        let Some(ids) = message::readers(message).filter(|_| message::has_old_style_head(message))
        else {
            return Some("it is not a binary message encrypted to a public key".into());
        };
        if ids.iter().any(|id| id.is_hidden()) {
            return Some("it hides a reader's key id".into());
        }
        let stranger = match &self.readers {
            Some(readers) => ids.iter().find(|id| !readers.contains(id)),
            None => ids.get(1),
        };
        stranger.map(|id| format!("it is encrypted to another key, {id}"))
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
        formatter.write_str(&self.description)
    }
}
