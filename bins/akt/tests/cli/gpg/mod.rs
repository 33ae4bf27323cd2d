//! GPG slots, with the real gpg and keys that each test makes.

mod authentication;
mod escrow;
mod mixing;
mod recipients;
mod records;
mod team;
mod unlocking;
mod versions;

use std::ops::Deref;

use crate::passwords::create;
use crate::support::{Run, Sandbox, WALLET, have};

const OPS: &str = "ops@example.org";
const AUDIT: &str = "audit@example.org";

fn add_password(keyring: &Keyring) -> Run {
    let password = ["-c", "1", "--new-password", "backup"];
    keyring.akt(&["password-add", WALLET]).args(password)
}

/// A sandbox whose gpg-agent is stopped at the end.
pub struct Keyring(Sandbox);

impl Keyring {
    /// With a cv25519 key for each address. `None` if the test must be skipped.
    pub fn with(addresses: &[&str]) -> Option<Self> {
        let keyring = have(&["gpg", "gpgconf"]).then(|| Self(Sandbox::new()))?;
        for address in addresses {
            keyring.generate(&format!("Team <{address}>"), &[], "future-default");
        }
        Some(keyring)
    }

    fn gpg(&self, arguments: &[&str]) -> Run {
        let offline = ["--batch", "--yes", "--no-auto-key-locate"];
        self.program("gpg", &offline).args(arguments)
    }

    /// Returns the fingerprint. `kind` is the algorithm, then perhaps the usage and the expiry.
    fn generate(&self, user_id: &str, options: &[&str], kind: &str) -> String {
        let command = self.gpg(&[
            "--status-fd",
            "1",
            "--pinentry-mode",
            "loopback",
            "--passphrase",
            "",
        ]);
        let status = command
            .args(options)
            .args(["--quick-gen-key", "--", user_id])
            .args(kind.split(' '))
            .ok();
        let created = status
            .lines()
            .find(|line| line.contains("KEY_CREATED"))
            .unwrap();
        created.split(' ').nth(3).unwrap().to_owned()
    }

    /// The primary key's, then the subkeys'.
    fn fingerprints(&self, name: &str) -> Vec<String> {
        let listing = self.gpg(&["--with-colons", "--list-keys", name]).ok();
        let records = listing.lines().filter(|line| line.starts_with("fpr:"));
        records
            .map(|line| line.split(':').nth(9).unwrap().to_owned())
            .collect()
    }

    fn delete(&self, what: &str, name: &str) {
        self.gpg(&[what, &self.fingerprints(name)[0]]).ok();
    }

    fn revoke(&self, fingerprint: &str) {
        let certificate = self.read(format!("../gnupg/openpgp-revocs.d/{fingerprint}.rev"));
        let armed = String::from_utf8(certificate)
            .unwrap()
            .replace(":-----BEGIN", "-----BEGIN");
        self.gpg(&["--import"]).stdin(armed).ok();
    }

    pub fn create_for(&self, recipients: &[&str]) -> Run {
        create(self, WALLET, &["--force", "--gpg"]).args(recipients)
    }

    fn configure(&self, name: &str, value: &str) {
        self.akt(&["config", name, value]).ok();
    }

    fn records(&self) -> usize {
        keystore_core::FileInfo::read(self.path(WALLET))
            .unwrap()
            .gpg_records()
            .len()
    }
}

impl Deref for Keyring {
    type Target = Sandbox;

    fn deref(&self) -> &Sandbox {
        &self.0
    }
}

impl Drop for Keyring {
    fn drop(&mut self) {
        self.program("gpgconf", &["--kill", "all"]).outcome();
    }
}
