//! How gpg is to be run.

use std::ffi::OsString;
use std::io;
use std::path::PathBuf;
use std::process::Stdio;

use crate::Result;
use crate::command::CommandLine;
use crate::process::{self, Outcome};

/// The commands that encrypt, decrypt and list keys.
///
/// A command line is split into words as a shell would, but no shell runs and nothing is expanded.
/// When its program is named `gpg`, `gpg1`, `gpg2` or `gpg-sq`, options go before its own that
/// keep `gpg.conf` from spoiling the result.
#[derive(Clone, Debug)]
pub struct Gpg {
    pub(crate) encrypt: CommandLine,
    pub(crate) decrypt: CommandLine,
    pub(crate) list_secret: CommandLine,
    pub(crate) locate: bool,
    /// Variables to set, or else to remove.
    environment: Vec<(OsString, Option<OsString>)>,
}

impl Default for Gpg {
    fn default() -> Self {
        Self::new()
    }
}

impl Gpg {
    /// Uses the `gpg` on the search path, and never goes online.
    pub fn new() -> Self {
        Self {
            encrypt: CommandLine::gpg(&["--encrypt", "--recipient", "$USER"]),
            decrypt: CommandLine::gpg(&["--batch", "--decrypt"]),
            list_secret: CommandLine::gpg(&["--batch", "--list-secret-keys", "--with-colons"]),
            locate: false,
            environment: Vec::new(),
        }
    }

    /// Sets the command that encrypts its input. `$USER` stands for the recipient.
    pub fn encrypt_command(self, line: &str) -> Result<Self> {
        Ok(Self {
            encrypt: CommandLine::parse(line)?,
            ..self
        })
    }

    /// Sets the command that decrypts its input.
    pub fn decrypt_command(self, line: &str) -> Result<Self> {
        Ok(Self {
            decrypt: CommandLine::parse(line)?,
            ..self
        })
    }

    /// Sets the command that lists the secret keys, in the format of `--with-colons`.
    pub fn list_command(self, line: &str) -> Result<Self> {
        Ok(Self {
            list_secret: CommandLine::parse(line)?,
            ..self
        })
    }

    /// Lets [`recipient`](Self::recipient) fetch a mail address's key from its Web Key Directory.
    #[must_use]
    pub fn locate(self, locate: bool) -> Self {
        Self { locate, ..self }
    }

    /// Sets `GNUPGHOME` for the commands.
    #[must_use]
    pub fn home(mut self, directory: impl Into<PathBuf>) -> Self {
        self.environment
            .push(("GNUPGHOME".into(), Some(directory.into().into())));
        self
    }

    /// Keeps a variable from the commands, and so from the gpg-agent that they may start.
    #[must_use]
    pub fn without_variable(mut self, name: impl Into<OsString>) -> Self {
        self.environment.push((name.into(), None));
        self
    }

    pub(crate) fn run(&self, line: &CommandLine, input: &[u8]) -> Result<Outcome> {
        self.run_on(line, process::filled_pipe(input))
    }

    pub(crate) fn run_on(&self, line: &CommandLine, stdin: io::Result<Stdio>) -> Result<Outcome> {
        process::run(line, &self.environment, stdin)
    }
}
