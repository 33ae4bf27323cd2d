//! What can go wrong around age.

use std::io;
use std::path::PathBuf;

use crate::error::shown;

/// The result of this module's functions.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure to use an age key. No message holds a secret key, even one given in the wrong place.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The program does not exist.
    #[error(
        "cannot run '{0}': it is not installed; install age or rage, or correct the setting age-program"
    )]
    NotInstalled(String),
    /// The plugin that a key needs does not exist.
    #[error("the key needs the plugin age-plugin-{0}, which is not on the search path; install it")]
    MissingPlugin(String),
    /// A plugin failed: its token is absent, or a touch or a PIN was refused.
    #[error("the plugin age-plugin-{plugin} refused: {reason}")]
    #[non_exhaustive]
    Refused {
        /// Its name, such as `yubikey`.
        plugin: String,
        /// What it said.
        reason: String,
    },
    /// No record is for this identity.
    #[error(
        "the identity '{}' fits none of the wallet's age recipients; choose another, or ask a member to add yours",
        shown(.0)
    )]
    NoMatch(PathBuf),
    /// A record decrypted, but not to a secret that opens a slot.
    #[error(
        "the identity's slot no longer opens the wallet, as after a rekey by akt 0.1; ask a member to add it again"
    )]
    UselessRecord,
    /// The identity's passphrase was wrong.
    #[error("the identity's passphrase is wrong; try again")]
    BadPassphrase,
    /// The program had no way to ask.
    #[error("the identity needs a passphrase or a PIN, and there is no terminal to ask on")]
    NoTerminal,
    /// A recipient or an identity is not one that age takes.
    #[error("{what} {fault}")]
    #[non_exhaustive]
    Invalid {
        /// The argument, the file or its line.
        what: String,
        /// What is wrong with it.
        fault: &'static str,
    },
    /// The program failed for another reason.
    #[error("'{program}' failed: {reason}")]
    #[non_exhaustive]
    Failed {
        /// The program's name.
        program: String,
        /// What it said, or how it ended.
        reason: String,
    },
    /// The operating system refused something.
    #[error("cannot {action}: {cause}")]
    #[non_exhaustive]
    Io {
        /// What was being done.
        action: String,
        /// The system's reason.
        cause: io::Error,
    },
}
