//! Opening a wallet with one of the user's secret keys.

use std::process::Stdio;
use std::{io, iter};

use keystore_core::{GpgRecord, GpgSecret, LockedWallet, WalletKeys, limits};

use crate::listing::{self, Key};
use crate::process::{self, Outcome};
use crate::{Error, Gpg, KeyId, Result};

/// They keep the secret out of files, and a signed record from making gpg fetch a key.
const SAFE_OPTIONS: [&str; 6] = [
    "--status-fd",
    "2",
    "--skip-verify",
    "--no-use-embedded-filename",
    "--output",
    "-",
];

const BAD_PASSPHRASE: u32 = 11;
const NO_SECRET_KEY: u32 = 17;
const NO_PINENTRY: u32 = 85;
const PINENTRY_ERROR: u32 = 86;
const CANCELLED: u32 = 99;
const NO_PASSPHRASE: u32 = 177;
const FULLY_CANCELLED: u32 = 198;

/// Marks a code that wraps an `errno`, as a pinentry without a terminal gives.
const SYSTEM_ERROR: u32 = 1 << 15;

impl Gpg {
    /// The wallet's keys, from the first of its records that gpg can decrypt.
    ///
    /// gpg may ask for a passphrase. Expired and revoked keys work too.
    pub fn unlock(&self, wallet: &LockedWallet) -> Result<WalletKeys> {
        (self.unlock_and_identify(wallet, |_| false)).map(|(keys, _)| keys)
    }

    /// Like [`unlock`](Self::unlock), and also gives the subkey that decrypted, if the command
    /// reports it as gpg does. Unlike the names in a record, that cannot be forged in the file.
    ///
    /// `has_worked` tells the keys that decrypted on earlier occasions. The record of such a key is
    /// tried at once, which saves the run that lists the secret keys.
    #[doc(hidden)]
    pub fn unlock_and_identify(
        &self,
        wallet: &LockedWallet,
        has_worked: impl Fn(KeyId) -> bool,
    ) -> Result<(WalletKeys, Option<KeyId>)> {
        let records = wallet.info().gpg_records();
        let mut failure = None;
        let mut others = Vec::from_iter(records);
        let known = (others.iter())
            .position(|record| KeyId::of(record).is_some_and(&has_worked))
            .map(|place| others.remove(place));
        let is_large = records.len() > limits::SLOTS;
        let others = iter::once_with(|| self.likeliest_first(others, is_large)).flatten();
        for record in known.into_iter().chain(others) {
            match self.decrypt_record(record) {
                Ok(None) => {}
                Ok(Some((secret, reader))) => match wallet.derive_gpg_keys(record, &secret) {
                    Ok(keys) => return Ok((keys, reader)),
                    Err(
                        keystore_core::Error::WrongPassword | keystore_core::Error::WalletKeyNeeded,
                    ) => failure = failure.or(Some(Error::UselessRecord)),
                    Err(error) => failure = Some(error.into()),
                },
                Err(error @ (Error::Cancelled | Error::NotInstalled(_))) => return Err(error),
                Err(error) => failure = failure.or(Some(error)),
            }
        }
        Err(failure.unwrap_or_else(|| Error::NoSecretKey(name_readers(records))))
    }

    /// The listing only orders the attempts: the decrypt command may have keys that it lacks.
    fn likeliest_first<'a>(
        &self,
        mut ordered: Vec<&'a GpgRecord>,
        is_large: bool,
    ) -> Vec<&'a GpgRecord> {
        if ordered.len() > 1
            && let Ok(outcome) = self.run(&self.list_secret, &[])
        {
            let keys = listing::parse(&outcome.output);
            // Our own record comes before one that we merely read along.
            ordered.sort_by_cached_key(|record| {
                let ids = KeyId::all_of(record);
                let reads = |key: &Key| ids.iter().any(|id| key.part(*id).is_some());
                let owns = |key: &Key| reads(key) && ids.iter().all(|id| key.admits(*id));
                (!keys.iter().any(owns), !keys.iter().any(reads))
            });
            // In a large team, trying each would keep a password's owner waiting.
            if is_large && outcome.succeeded() && self.lists_all_keys() {
                let is_listed = |id: &KeyId| keys.iter().any(|key| key.part(*id).is_some());
                ordered.retain(|record| {
                    let ids = KeyId::all_of(record);
                    ids.is_empty() || ids.iter().any(is_listed)
                });
            }
        }
        ordered
    }

    fn lists_all_keys(&self) -> bool {
        let lines = [&self.decrypt, &self.list_secret];
        lines.iter().all(|line| line.is_gpg())
            && self.decrypt.same_keyring() == self.list_secret.same_keyring()
    }

    /// `None` if the record is for someone else.
    fn decrypt_record(&self, record: &GpgRecord) -> Result<Option<(GpgSecret, Option<KeyId>)>> {
        let outcome = self.run_decrypt(|| process::filled_pipe(record.message()))?;
        // gpg writes out a corrupt message before it fails, so the output alone proves nothing.
        if !outcome.succeeded() {
            return why_not(&outcome).map_or(Ok(None), Err);
        }
        if self.decrypt.is_gpg() && !outcome.has_decrypted() {
            return Err(
                outcome.failure_because("the wallet's GPG record is not an encrypted message")
            );
        }
        GpgSecret::from_bytes(&outcome.output)
            .map(|secret| Some((secret, decrypting_key(&outcome))))
            .map_err(|_| {
                let size = outcome.output.len();
                outcome.failure_because(format!(
                    "it gave {size} bytes, not the 128 of a slot's secret"
                ))
            })
    }

    /// `message` gives the input from its start, each time that it is called.
    pub(crate) fn run_decrypt(&self, message: impl Fn() -> io::Result<Stdio>) -> Result<Outcome> {
        let line = self.decrypt.clone().with_gpg_options(&SAFE_OPTIONS);
        let outcome = self.run_on(&line, message())?;
        // Batch mode comes first, since a `passphrase-file` in gpg.conf works only there.
        if line.is_gpg() && could_not_ask(&outcome) {
            return self.run_on(&line.without_batch_mode(), message());
        }
        Ok(outcome)
    }
}

/// With `pinentry-mode loopback` gpg asks for the passphrase itself, and quits at once if it cannot.
fn could_not_ask(outcome: &Outcome) -> bool {
    !outcome.succeeded()
        && outcome.reported("NEED_PASSPHRASE")
        && !outcome.reported("BEGIN_DECRYPTION")
        && outcome.error_codes().next().is_none()
}

/// The status also names a primary key, but for an additional decryption subkey that may be any
/// key which carries it.
fn decrypting_key(outcome: &Outcome) -> Option<KeyId> {
    match &outcome.statuses("DECRYPTION_KEY").collect::<Vec<_>>()[..] {
        [words] => KeyId::from_fingerprint(words.first()?),
        _ => None,
    }
}

/// gpg's own text says "No secret key" for each of these.
pub(crate) fn why_not(outcome: &Outcome) -> Option<Error> {
    // GnuPG 2.4 reports a missing key as an error too.
    let code = outcome
        .error_codes()
        .find(|&(place, code)| place == "pkdecrypt_failed" && code != NO_SECRET_KEY);
    match code.map(|(_, code)| code) {
        Some(CANCELLED) if pinentry_had_no_terminal(outcome) => Some(Error::NoPinentry),
        Some(CANCELLED | FULLY_CANCELLED | NO_PASSPHRASE) => Some(Error::Cancelled),
        Some(BAD_PASSPHRASE) => Some(Error::BadPassphrase),
        Some(NO_PINENTRY | PINENTRY_ERROR) => Some(Error::NoPinentry),
        Some(code) if code & SYSTEM_ERROR != 0 && outcome.reported("PINENTRY_LAUNCHED") => {
            Some(Error::NoPinentry)
        }
        None if could_not_ask(outcome) => Some(Error::NoTerminal),
        None if outcome.reported("NO_SECKEY") && !outcome.reported("DECRYPTION_KEY") => None,
        _ => Some(outcome.failure()),
    }
}

/// pinentry-tty then reports that the user cancelled.
fn pinentry_had_no_terminal(outcome: &Outcome) -> bool {
    let mut launches = outcome.statuses("PINENTRY_LAUNCHED");
    launches.any(|words| matches!(words[..], [_pid, "tty", _version, "-", ..]))
}

fn name_readers(records: &[GpgRecord]) -> String {
    let name = |record| match &KeyId::all_of(record)[..] {
        [] => "a hidden key".into(),
        ids => ids
            .iter()
            .map(KeyId::to_string)
            .collect::<Vec<_>>()
            .join(", "),
    };
    match records {
        [] => "no GPG key".into(),
        _ => records.iter().map(name).collect::<Vec<String>>().join(", "),
    }
}
