//! What the operands of each command stand for, and so whether the first one is a wallet.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use clap::ArgMatches;
use clap::parser::ValueSource;
use keystore_core::{Error, FileInfo};

use crate::config::context::GlobalArgs;
use crate::config::default_wallet;
use crate::sync::remote::Remote;

/// The operands that follow the wallet.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Operands {
    /// At most this many names, or other words.
    Words(usize),
    /// Exactly one file, so that the count tells whether a wallet comes before it.
    OneFile,
    Files,
    /// At most one, which is never a file.
    Remote,
    /// `VAR=NAME` pairs.
    Variables,
}

/// A command that has `-k`, with the arguments that it was given.
#[derive(Clone, Copy)]
pub(crate) struct Call<'a> {
    pub command: &'a clap::Command,
    pub matches: &'a ArgMatches,
}

pub(super) fn has_arg(command: &clap::Command, id: &str) -> bool {
    command.get_arguments().any(|arg| arg.get_id() == id)
}

/// A new wallet is always named, and `lock` without a wallet means all of them.
pub(super) fn can_use_default(command: &clap::Command) -> bool {
    has_arg(command, "keystore")
        && !["create", "clone", "init", "lock"].contains(&command.get_name())
}

impl<'a> Call<'a> {
    pub(crate) fn of(akt: &'a clap::Command, matches: &'a ArgMatches) -> Option<Self> {
        let (name, matches) = matches.subcommand()?;
        let command = akt.find_subcommand(name)?;
        has_arg(command, "keystore").then_some(Self { command, matches })
    }

    pub(super) fn is_given(&self, id: &str) -> bool {
        has_arg(self.command, id) && self.matches.value_source(id) == Some(ValueSource::CommandLine)
    }

    pub(super) fn values(&self, id: &str) -> Vec<&'a OsStr> {
        let values = self.is_given(id).then(|| self.matches.get_raw(id));
        values.flatten().into_iter().flatten().collect()
    }

    pub(super) fn operands(&self) -> Operands {
        let is_wallet_alone = |arg: &clap::Arg| {
            arg.get_id() == "operands" && arg.get_value_names().is_some_and(|it| it == ["WALLET"])
        };
        match self.command.get_name() {
            // Only the name comes after `--`.
            "store" | "extract" if self.is_given("streamed") => Operands::Words(0),
            "store" if self.is_given("stream") => Operands::Words(1),
            "store" => Operands::Files,
            "import" if self.is_given("pass") => Operands::Words(0),
            "backup" | "import" | "merge" | "mount" | "salvage" => Operands::OneFile,
            "sync" => Operands::Remote,
            "run" => Operands::Variables,
            "export" => Operands::Words(0),
            "edit" | "generate" | "git-credential" | "list" | "otp" | "search" | "wallet-add" => {
                Operands::Words(1)
            }
            "history" | "restore" => Operands::Words(1),
            "cp" | "rename" | "set" => Operands::Words(2),
            _ if self.command.get_arguments().any(is_wallet_alone) => Operands::Words(0),
            _ => Operands::Words(usize::MAX),
        }
    }

    /// The wallet that the command works on although none of its own arguments names one.
    pub(crate) fn implied_wallet(&self, global: &GlobalArgs) -> Option<PathBuf> {
        if self.is_given("keystore") {
            return None;
        }
        global.keystore.clone().or_else(|| {
            let locks_child = self.command.get_name() == "lock" && self.is_given("children");
            let may = (can_use_default(self.command) || locks_child) && !self.is_given("create");
            let default = may.then(|| default_wallet::find(global.config.as_deref()));
            default.flatten().filter(|_| !self.starts_with_wallet())
        })
    }

    /// In doubt it does: a mistyped wallet must fail, and not become a name in the default one.
    fn starts_with_wallet(&self) -> bool {
        let operands = self.values("operands");
        let Some(&first) = operands.first() else {
            return false;
        };
        let path = Path::new(first);
        match self.operands() {
            Operands::Words(most) => operands.len() > most || could_be_wallet(path),
            Operands::OneFile => operands.len() > 1,
            Operands::Remote => {
                operands.len() > 1
                    || path.is_file()
                    || (has_extension(path) && !Remote::is_meant_by(first))
            }
            Operands::Variables => !first.as_bytes().contains(&b'=') || could_be_wallet(path),
            // Before other files, `x.akt` is more likely a wallet that has lost its header.
            Operands::Files if path.exists() => {
                is_wallet_file(path)
                    || (operands.len() > 1 && has_extension(path) && path.is_file())
            }
            Operands::Files => could_be_wallet(path),
        }
    }
}

pub(super) fn could_be_wallet(path: &Path) -> bool {
    let is_path = |start: &str| path.as_os_str().as_bytes().starts_with(start.as_bytes());
    ["/", "./", "../"].into_iter().any(is_path) || has_extension(path) || is_wallet_file(path)
}

fn has_extension(path: &Path) -> bool {
    path.as_os_str().as_bytes().ends_with(b".akt")
}

/// One that is damaged or cannot be read counts, so that the command says what is wrong with it.
fn is_wallet_file(path: &Path) -> bool {
    path.is_file() && !matches!(FileInfo::read(path), Err(Error::NotAWallet { .. }))
}
