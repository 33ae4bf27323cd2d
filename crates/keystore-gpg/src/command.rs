//! The configurable command lines.

use std::path::Path;

use crate::{Error, Result};

/// The word that stands for the recipient in the encrypt command.
const RECIPIENT: &str = "$USER";

/// Options that choose the keyring, with the number of values that each takes.
const KEYRING_OPTIONS: [(&str, usize); 9] = [
    ("--homedir", 1),
    ("--options", 1),
    ("--keyring", 1),
    ("--primary-keyring", 1),
    ("--trustdb-name", 1),
    ("--trust-model", 1),
    ("--always-trust", 0),
    ("--no-default-keyring", 0),
    ("--no-options", 0),
];

/// A program and its arguments.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct CommandLine {
    pub(crate) program: String,
    pub(crate) arguments: Vec<String>,
}

impl CommandLine {
    /// Splits at spaces and honours quotes. Nothing is expanded.
    pub(crate) fn parse(line: &str) -> Result<Self> {
        let mut words = shell_words::split(line)
            .map_err(|_| Error::BadCommand)?
            .into_iter();
        Ok(Self {
            program: words.next().ok_or(Error::BadCommand)?,
            arguments: words.collect(),
        })
    }

    pub(crate) fn gpg(arguments: &[&str]) -> Self {
        Self {
            program: "gpg".into(),
            arguments: Vec::new(),
        }
        .followed_by(arguments)
    }

    /// Whether the program is GnuPG or Sequoia's stand-in for it, and so takes gpg's options and
    /// reports its status.
    pub(crate) fn is_gpg(&self) -> bool {
        Path::new(&self.program).file_name().is_some_and(|name| {
            ["gpg", "gpg1", "gpg2", "gpg-sq"]
                .iter()
                .any(|known| name == *known)
        })
    }

    /// Puts options before the configured ones. Other programs than gpg get none.
    pub(crate) fn with_gpg_options(mut self, options: &[&str]) -> Self {
        if self.is_gpg() {
            self.arguments
                .splice(..0, options.iter().map(|option| (*option).to_owned()));
        }
        self
    }

    /// Lets gpg ask on the terminal, whatever the line and `gpg.conf` say.
    pub(crate) fn without_batch_mode(mut self) -> Self {
        self.arguments.retain(|word| word != "--batch");
        self.with_gpg_options(&["--no-batch"])
    }

    pub(crate) fn followed_by(mut self, arguments: &[&str]) -> Self {
        self.arguments
            .extend(arguments.iter().map(|argument| (*argument).to_owned()));
        self
    }

    /// The recipient goes in after the line was split, so it stays within one argument.
    pub(crate) fn for_recipient(&self, recipient: &str) -> Self {
        let arguments = self
            .arguments
            .iter()
            .map(|word| word.replace(RECIPIENT, recipient));
        Self {
            program: self.program.clone(),
            arguments: arguments.collect(),
        }
    }

    /// A bare gpg that sees the keyring that this command uses.
    pub(crate) fn same_keyring(&self) -> Self {
        if !self.is_gpg() {
            return Self::gpg(&[]);
        }
        let mut arguments = Vec::new();
        let mut words = self.arguments.iter();
        while let Some(word) = words.next() {
            let (name, joined) = word
                .split_once('=')
                .map_or((&**word, 0), |(name, _)| (name, 1));
            if let Some((_, values)) = KEYRING_OPTIONS.iter().find(|(option, _)| *option == name) {
                arguments.push(word.clone());
                arguments.extend(words.by_ref().take(values.saturating_sub(joined)).cloned());
            }
        }
        Self {
            program: self.program.clone(),
            arguments,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_recipient_stays_one_argument() {
        let line = CommandLine::parse("enc -r $USER '--to=$USER'").unwrap();
        assert_eq!(
            line.for_recipient("a b; 'c").arguments,
            ["-r", "a b; 'c", "--to=a b; 'c"]
        );
    }

    #[test]
    fn only_keyring_options_carry_over() {
        let line = "/bin/gpg2 --homedir 'a b' -e --keyring=k --always-trust -r $USER";
        let bare = CommandLine::parse(line).unwrap().same_keyring();
        assert_eq!(bare.program, "/bin/gpg2");
        assert_eq!(
            bare.arguments,
            ["--homedir", "a b", "--keyring=k", "--always-trust"]
        );
    }
}
