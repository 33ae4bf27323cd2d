//! age as the configuration and the options set it up.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use keystore_core::{AgeRecord, GpgSecret, SlotInfo, WalletKeys, limits};
use keystore_password::age::{self, Age, Identity, Recipient};

use super::session::Place;
use super::{Opener, Protection, RecipientKey, Session, WalletArgs};
use crate::config::Config;
use crate::terminal::escape::escape_path;

const MOST: usize = limits::MAX_SLOTS - limits::SLOTS;

pub(super) fn configured(config: &Config, args: &WalletArgs) -> Age {
    let age = config
        .path("age-program")
        .into_iter()
        .fold(Age::new(), Age::program);
    args.password_variables().fold(age, Age::without_variable)
}

/// A recipient, with the program that encrypts to it.
#[derive(Clone)]
pub(crate) struct AgeKey {
    age: Age,
    pub recipient: Recipient,
}

impl AgeKey {
    pub(crate) fn owns(&self, slot: &SlotInfo) -> bool {
        let recipient = slot.age_record().map(|it| Recipient::parse(it.recipient()));
        recipient.is_some_and(|it| it.is_ok_and(|it| it == self.recipient))
    }
}

impl keystore_core::Recipient for AgeKey {
    fn encrypt(
        &self,
        secret: &GpgSecret,
    ) -> Result<Vec<u8>, Box<dyn std::error::Error + Send + Sync>> {
        Ok(self.age.encrypt(&self.recipient, secret.expose())?)
    }
}

impl Opener<'_> {
    /// The keys that these arguments of `--age` name, each once.
    pub(crate) fn age_keys(&self, arguments: &[OsString]) -> Result<Vec<AgeKey>> {
        let mut recipients = Vec::new();
        for argument in arguments {
            for recipient in Recipient::named(argument)? {
                if !recipients.contains(&recipient) {
                    recipients.push(recipient);
                }
                ensure!(
                    recipients.len() <= MOST,
                    "a wallet can have {MOST} age recipients at most"
                );
            }
        }
        Ok(recipients.into_iter().map(|it| self.age_key(it)).collect())
    }

    /// The key to make a new record for the owner of this one.
    pub(crate) fn age_key_of(&self, record: &AgeRecord) -> Result<AgeKey> {
        Ok(self.age_key(Recipient::parse(record.recipient())?))
    }

    fn age_key(&self, recipient: Recipient) -> AgeKey {
        let age = self.age.clone();
        AgeKey { age, recipient }
    }

    fn identity_path(&self) -> Option<PathBuf> {
        (self.args.identity.clone()).or_else(|| self.context.config.path("identity"))
    }

    /// `None` if there is no identity, or the wallet has no age record.
    pub(super) fn unlock_with_age(&self, place: &Place) -> Option<Result<Session>> {
        let records = place.locked.info().age_records();
        let path = self.identity_path().filter(|_| !records.is_empty())?;
        Some(
            self.derive_age_keys(place, &path)
                .map(|keys| place.with_keys(keys, None)),
        )
    }

    /// A pipe can be read only once, and nobody wants to type a passphrase twice.
    fn identity(&self, path: &Path) -> Result<&Identity> {
        if let Some(known) = self.identity.get() {
            return Ok(known);
        }
        let read = Identity::read(path, &self.age)?;
        Ok(self.identity.get_or_init(|| read))
    }

    /// Tries `--identity` on a new wallet's recipients. The agent would hide a wrong one until the
    /// wallet holds secrets.
    pub(super) fn require_identity_among(&self, slots: &[Protection]) -> Result<()> {
        let Some(path) = &self.args.identity else {
            return Ok(());
        };
        let mut trials = Vec::new();
        for slot in slots {
            if let Protection::Recipient(RecipientKey::Age(AgeKey { recipient, .. })) = slot {
                trials.push((recipient.key(), self.age.encrypt(recipient, b"trial")?));
            }
        }
        if trials.is_empty() {
            return Ok(());
        }
        let trials = Vec::from_iter(trials.iter().map(|(key, message)| (*key, &message[..])));
        match self
            .age
            .decrypt(self.identity(path)?, &trials, |_, _| Some(()))
        {
            Err(age::Error::NoMatch(_)) => bail!(
                "the identity '{}' fits none of the recipients, so it could not open the wallet; \
                 add its public key with --age",
                escape_path(path)
            ),
            tried => Ok(tried?),
        }
    }

    fn derive_age_keys(&self, place: &Place, path: &Path) -> Result<WalletKeys> {
        let identity = self.identity(path)?;
        let records = place.locked.info().age_records();
        let pairs: Vec<_> = records
            .iter()
            .map(|it| (it.recipient(), it.message()))
            .collect();
        let opened = self.age.decrypt(identity, &pairs, |index, secret| {
            let secret = GpgSecret::from_bytes(secret).ok()?;
            match place.locked.derive_age_keys(&records[index], &secret) {
                Err(keystore_core::Error::WrongPassword) => None,
                keys => Some(keys),
            }
        });
        Ok(opened??)
    }
}
