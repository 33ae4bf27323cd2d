//! What can go wrong around gpg.

use std::io;

/// The result of this crate's functions.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure to use a GPG key. Names and gpg's own words have their control characters escaped.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The program does not exist.
    #[error(
        "cannot run '{0}': it is not installed; install GnuPG, or correct the gpg commands in the configuration"
    )]
    NotInstalled(String),
    /// A configured command line is empty, or has an unclosed quote.
    #[error("the command is empty or has an unclosed quote")]
    BadCommand,
    /// No public key matches the name.
    #[error("no GPG public key found for '{0}'; import it with 'gpg --import'")]
    NotFound(String),
    /// Several keys match the name.
    #[error(
        "the GPG recipient '{name}' is ambiguous; give the fingerprint of the key you mean:\n  {}",
        matches.join("\n  ")
    )]
    #[non_exhaustive]
    Ambiguous {
        /// What was asked for.
        name: String,
        /// Each key's fingerprint and user id.
        matches: Vec<String>,
    },
    /// The key, or each of its encryption subkeys, has expired.
    #[error("the GPG key {0} has expired; have its owner extend it, then import it again")]
    Expired(String),
    /// The key, or each of its encryption subkeys, was revoked.
    #[error("the GPG key {0} is revoked; ask its owner for the current key")]
    Revoked(String),
    /// The key was disabled in this keyring.
    #[error("the GPG key {0} is disabled; enable it with 'gpg --edit-key'")]
    Disabled(String),
    /// The key can only sign.
    #[error("the GPG key {0} cannot encrypt; its owner must add an encryption subkey")]
    CannotEncrypt(String),
    /// Nothing in the web of trust says that the key is its owner's.
    #[error(
        "the GPG key {0} is not trusted; check the fingerprint with its owner, then certify it \
         with 'gpg --lsign-key FINGERPRINT'"
    )]
    Untrusted(String),
    /// The encrypt command's output is not a message for the intended key alone.
    #[error(
        "the GPG message for {key} was refused: {fault}; check gpg.conf and the gpg-encrypt command"
    )]
    #[non_exhaustive]
    BadMessage {
        /// The intended reader.
        key: String,
        /// What is wrong with the message.
        fault: String,
    },
    /// A record hides its reader, so no new one can be made for the same key.
    #[error("a GPG record does not show whose key it is for")]
    HiddenRecipient,
    /// A record is for several unrelated keys, and does not tell which is its owner's.
    #[error("a GPG record is for several keys: {0}")]
    SeveralRecipients(String),
    /// The user has the secret key of none of the wallet's recipients.
    #[error(
        "gpg has no secret key for this wallet, which is encrypted to {0}; import one, or ask a recipient to add yours"
    )]
    NoSecretKey(String),
    /// The user dismissed the pinentry.
    #[error("the GPG passphrase prompt was cancelled")]
    Cancelled,
    /// The secret key's passphrase was wrong.
    #[error("gpg was given a bad passphrase for the secret key; try again")]
    BadPassphrase,
    /// gpg-agent had no way to ask for the passphrase.
    #[error(
        "gpg could not ask for the key's passphrase; install a pinentry and set GPG_TTY=$(tty)"
    )]
    NoPinentry,
    /// gpg is set to ask for the passphrase itself, and had no terminal.
    #[error(
        "gpg could not ask for the key's passphrase: with 'pinentry-mode loopback' it needs a \
         terminal, and no 'no-tty' in gpg.conf"
    )]
    NoTerminal,
    /// A record decrypted, but not to a secret that opens a slot.
    #[error(
        "invalid password to unlock the keystore file: the GPG record opens no slot; its \
         recipient was removed, or the record is damaged"
    )]
    UselessRecord,
    /// The program failed for another reason.
    #[error("'{program}' failed: {reason}")]
    #[non_exhaustive]
    Failed {
        /// The program's name.
        program: String,
        /// What it said, or how it ended.
        reason: String,
    },
    /// The program could not be started or read from.
    #[error("cannot run '{program}': {cause}")]
    #[non_exhaustive]
    Io {
        /// The program's name.
        program: String,
        /// The system's reason.
        cause: io::Error,
    },
    /// The wallet could not be read.
    #[error(transparent)]
    Wallet(#[from] keystore_core::Error),
}

/// Text that cannot steer a terminal.
pub(crate) fn shown(text: &str) -> String {
    let escape = |c: char| {
        if c.is_control() {
            c.escape_default().to_string()
        } else {
            c.into()
        }
    };
    text.chars().map(escape).collect()
}
