//! Secrets for age recipients, through the installed `age` or `rage` and without a shell.
//!
//! A recipient is an age key, an SSH key, or the key of a plugin, as for a hardware token. The
//! program and its plugins ask for passphrases, PINs and touches as they always do.
//!
//! ```no_run
//! use keystore_password::age::{Age, Identity, Recipient};
//!
//! let age = Age::new();
//! let team = Recipient::named("team.txt".as_ref())?;
//! let message = age.encrypt(&team[0], b"secret")?;
//!
//! let identity = Identity::read("key.txt".as_ref(), &age)?;
//! let records = [(team[0].key(), &message[..])];
//! let size = age.decrypt(&identity, &records, |_, secret| Some(secret.len()))?;
//! # Ok::<(), keystore_password::age::Error>(())
//! ```

mod error;
mod identity;
mod process;
mod recipient;
mod text;

use std::ffi::OsString;
use std::path::PathBuf;

pub use error::{Error, Result};
pub use identity::Identity;
pub use recipient::Recipient;

use process::Input;

/// How a binary age message starts.
const MAGIC: &[u8] = b"age-encryption.org/v1\n";

/// How the program is to be run.
#[derive(Clone, Debug, Default)]
pub struct Age {
    program: Option<PathBuf>,
    hidden_variables: Vec<OsString>,
}

impl Age {
    /// Uses the `age` on the search path, or else `rage`.
    pub fn new() -> Self {
        Self::default()
    }

    /// Uses this program, which takes the same options.
    #[must_use]
    pub fn program(self, program: impl Into<PathBuf>) -> Self {
        Self {
            program: Some(program.into()),
            ..self
        }
    }

    /// Keeps a variable from the program and its plugins.
    #[must_use]
    pub fn without_variable(mut self, name: impl Into<OsString>) -> Self {
        self.hidden_variables.push(name.into());
        self
    }

    /// A binary message for this recipient alone. The secret must fit in a pipe.
    pub fn encrypt(&self, recipient: &Recipient, secret: &[u8]) -> Result<Vec<u8>> {
        let arguments = ["--encrypt", "--recipient", recipient.key()].map(OsString::from);
        let outcome = self.run(&arguments, Input::Standard(secret))?;
        let mut message = outcome.output(recipient.plugin().as_slice())?;
        if !message.starts_with(MAGIC) {
            return Err(self.failure("its output is not a binary age message"));
        }
        Ok(std::mem::take(&mut message))
    }

    /// Gives `open` the index and the plaintext of the records that the identity decrypts, until
    /// it returns something. A record is a recipient and its message.
    ///
    /// The program runs once if the identity tells its recipient, and otherwise for each record
    /// that may be its own.
    pub fn decrypt<T>(
        &self,
        identity: &Identity,
        records: &[(&str, &[u8])],
        mut open: impl FnMut(usize, &[u8]) -> Option<T>,
    ) -> Result<T> {
        let recipients = records.iter().map(|(name, _)| Recipient::parse(name).ok());
        let mut rest: Vec<(usize, Recipient)> = (recipients
            .enumerate()
            .filter_map(|(index, it)| Some((index, it?))))
        .collect();
        let own: Vec<_> = rest.extract_if(.., |(_, it)| identity.claims(it)).collect();
        let is_claimed = !own.is_empty();
        let others = std::iter::once_with(|| identity.possible_among(rest, self)).flatten();
        let mut failure = None;
        for (index, recipient) in own
            .into_iter()
            .chain(others.take_while(|_| !is_claimed || !identity.has_plugin()))
        {
            let outcome = identity.run_on(records[index].1, self)?;
            if !outcome.found_no_key() {
                let secret = outcome.output(&identity.plugins())?;
                match open(index, &secret) {
                    Some(opened) => return Ok(opened),
                    None => failure = Some(Error::UselessRecord),
                }
            } else if let Some(plugin) = recipient.plugin().filter(|_| identity.claims(&recipient))
            {
                failure = failure.or(Some(Error::Refused {
                    plugin: plugin.to_owned(),
                    reason: "it gave no key; is the token there, and was it touched?".into(),
                }));
            }
        }
        Err(failure.unwrap_or_else(|| Error::NoMatch(identity.path().to_owned())))
    }
}

/// A file of recipients, and an identity file.
#[cfg(feature = "fuzzing")]
pub(crate) fn fuzz(data: &[u8]) {
    for recipient in Recipient::all_in(data).unwrap_or_default() {
        let again = Recipient::parse(recipient.name()).expect("it was accepted before");
        assert!(again.name() == recipient.name() && !again.name().contains(char::is_control));
        assert!(!recipient.key().starts_with('-'));
        assert!(recipient.plugin().is_none_or(|name| !name.contains('/')));
    }
    let _ = Identity::of("key".as_ref(), data);
}
