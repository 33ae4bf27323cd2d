//! The options of every command that works on a wallet.

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use super::sources::{ChildPasswordArgs, PasswordArgs};
use crate::system::file_identity::is_same_file;
use crate::system::process::Launcher;
use crate::terminal::escape::escape_path;
use crate::terminal::usage::misuse;

const HEADING: &str = "Unlocking";

#[derive(Clone, clap::Args)]
pub(crate) struct WalletArgs {
    /// The wallet, in place of the first operand
    #[arg(short, long, value_name = "WALLET")]
    keystore: Option<PathBuf>,

    /// The directory that holds the data files of a split wallet
    #[arg(short, long, value_name = "DIR")]
    pub(super) data_path: Option<PathBuf>,

    #[command(flatten)]
    pub(super) password: PasswordArgs,

    /// Find the password in the desktop keyring
    #[arg(long, help_heading = HEADING)]
    pub(super) passkeyring: bool,

    /// Ask for passwords through a pinentry program
    #[arg(long, value_name = "PROGRAM", require_equals = true, help_heading = HEADING)]
    pub(super) pinentry: Option<Option<PathBuf>>,

    /// Unlock with this age identity, SSH key or plugin identity
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    pub identity: Option<PathBuf>,

    /// The key file that the wallet needs besides a password
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    pub(super) wallet_key_file: Option<PathBuf>,

    /// The same, by the name given to genkey
    #[arg(long, value_name = "NAME", conflicts_with = "wallet_key_file", help_heading = HEADING)]
    pub(super) wallet_key: Option<OsString>,

    /// Work in this child wallet; repeat it to go deeper
    #[arg(long = "child", value_name = "NAME", help_heading = HEADING)]
    pub(super) children: Vec<OsString>,

    #[command(flatten)]
    pub(super) child_passwords: ChildPasswordArgs,

    /// Neither use the keys that akt-agent holds nor give it any
    #[arg(long, help_heading = HEADING)]
    pub(super) no_agent: bool,

    /// Allow FACTOR times the usual limit on a slot's key derivation work
    #[arg(long, value_name = "FACTOR", help_heading = HEADING)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    pub(super) kdf_limit: Option<u32>,

    /// A variable with another password of this command, which no child process may inherit either.
    #[arg(skip)]
    pub other_variable: Option<OsString>,
}

impl WalletArgs {
    /// The wallet's path, from `-k` or else the first operand, and the other operands.
    pub(crate) fn split<'a>(
        &'a self,
        operands: &'a [OsString],
    ) -> Result<(&'a Path, &'a [OsString])> {
        match (&self.keystore, operands) {
            (Some(path), names) => Ok((path, names)),
            (None, [path, names @ ..]) => Ok((Path::new(path), names)),
            (None, []) => Err(misuse(
                "missing the keystore file name; 'akt init' sets a default",
            )),
        }
    }

    /// The wallet's path, for a command that takes no other operand.
    pub(crate) fn only_wallet<'a>(&'a self, operands: &'a [OsString]) -> Result<&'a Path> {
        match self.split(operands)? {
            (path, []) => Ok(path),
            _ => Err(misuse(
                "too many operands: this command takes only the wallet",
            )),
        }
    }

    /// Whether an option names where the wallet's password comes from.
    pub(crate) fn offers_password(&self) -> bool {
        self.passkeyring || self.password.is_given()
    }

    pub(crate) fn uses_keyring(&self) -> bool {
        self.passkeyring
    }

    /// Whether `-k` does, so that no operand is the wallet.
    pub(crate) fn names_wallet(&self) -> bool {
        self.keystore.is_some()
    }

    pub(crate) fn names_child(&self) -> bool {
        !self.children.is_empty()
    }

    /// Writing over the key file or the password file would lock the wallet for good.
    pub(crate) fn refuse_as_target(&self, target: &Path) -> Result<()> {
        let is_target = |path: &PathBuf| path == target || is_same_file(path, target);
        ensure!(
            !self
                .wallet_key_file
                .iter()
                .chain(self.password.file())
                .chain(&self.identity)
                .any(is_target),
            "'{}' is what unlocks the wallet; choose another file",
            escape_path(target)
        );
        Ok(())
    }

    /// Starts programs that see none of the passwords.
    pub(crate) fn launcher(&self) -> Launcher {
        Launcher::without(self.password_variables())
    }

    /// The environment variables that hold passwords, to keep from the programs that akt starts.
    pub(crate) fn password_variables(&self) -> impl Iterator<Item = &OsStr> {
        let names = self.password.variable().into_iter();
        names
            .chain(self.child_passwords.variables())
            .chain(self.other_variable.as_deref())
    }
}
