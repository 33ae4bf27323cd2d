//! Opening a wallet with one of the user's secret keys.

use keystore_core::{GpgRecord, GpgSecret, LockedWallet, WalletKeys};

use crate::listing::{self, Key};
use crate::process::Outcome;
use crate::{Error, Gpg, KeyId, Result};

/// They keep the secret out of files, and a signed record from making gpg fetch a key.
pub(crate) const SAFE_OPTIONS: [&str; 6] = [
    "--status-fd",
    "2",
    "--skip-verify",
    "--no-use-embedded-filename",
    "--output",
    "-",
];

const BAD_PASSPHRASE: u32 = 11;
const NO_PINENTRY: u32 = 85;
const PINENTRY_ERROR: u32 = 86;
const CANCELLED: u32 = 99;
const FULLY_CANCELLED: u32 = 198;

/// Marks a code that wraps an `errno`, as a pinentry without a terminal gives.
const SYSTEM_ERROR: u32 = 1 << 15;

impl Gpg {
    /// The wallet's keys, from the first of its records that gpg can decrypt.
    ///
    /// gpg may ask for a passphrase. Expired and revoked keys work too.
    pub fn unlock(&self, wallet: &LockedWallet) -> Result<WalletKeys> {
        let records = wallet.info().gpg_records();
        let mut failure = None;
        for record in self.likeliest_first(records) {
            match self.decrypt_record(record) {
                Ok(None) => {}
                Ok(Some(secret)) => match wallet.derive_gpg_keys(record, &secret) {
                    Ok(keys) => return Ok(keys),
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
    fn likeliest_first<'a>(&self, records: &'a [GpgRecord]) -> Vec<&'a GpgRecord> {
        let mut ordered: Vec<&GpgRecord> = records.iter().collect();
        if ordered.len() > 1
            && let Ok(outcome) = self.run(&self.list_secret, &[])
        {
            let keys = listing::parse(&outcome.output);
            let is_ours = |id| keys.iter().any(|key: &Key| key.part(id).is_some());
            ordered.sort_by_key(|record| !KeyId::of(record).is_some_and(is_ours));
        }
        ordered
    }

    /// `None` if the record is for someone else.
    fn decrypt_record(&self, record: &GpgRecord) -> Result<Option<GpgSecret>> {
        let line = self.decrypt.clone().with_gpg_options(&SAFE_OPTIONS);
        let outcome = self.run(&line, record.message())?;
        // gpg writes out a corrupt message before it fails, so the output alone proves nothing.
        if !outcome.succeeded() {
            return why_not(&outcome).map_or(Ok(None), Err);
        }
        if line.is_gpg() && !outcome.reported("DECRYPTION_OKAY") {
            return Err(
                outcome.failure_because("the wallet's GPG record is not an encrypted message")
            );
        }
        GpgSecret::from_bytes(&outcome.output)
            .map(Some)
            .map_err(|_| {
                let size = outcome.output.len();
                outcome.failure_because(format!(
                    "it gave {size} bytes, not the 128 of a slot's secret"
                ))
            })
    }
}

/// gpg's own text says "No secret key" for each of these.
pub(crate) fn why_not(outcome: &Outcome) -> Option<Error> {
    let code = outcome
        .error_codes()
        .find(|(place, _)| *place == "pkdecrypt_failed");
    match code.map(|(_, code)| code) {
        Some(CANCELLED) if pinentry_had_no_terminal(outcome) => Some(Error::NoPinentry),
        Some(CANCELLED | FULLY_CANCELLED) => Some(Error::Cancelled),
        Some(BAD_PASSPHRASE) => Some(Error::BadPassphrase),
        Some(NO_PINENTRY | PINENTRY_ERROR) => Some(Error::NoPinentry),
        Some(code) if code & SYSTEM_ERROR != 0 && outcome.reported("PINENTRY_LAUNCHED") => {
            Some(Error::NoPinentry)
        }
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
    let name = |record| KeyId::of(record).map_or("a hidden key".into(), |id| id.to_string());
    match records {
        [] => "no GPG key".into(),
        _ => records.iter().map(name).collect::<Vec<String>>().join(", "),
    }
}
