//! A folder for each group of commands, and a file for each command. Its `Args` carries the help
//! text, and its `run` checks the operands, calls the floors below and prints.

mod documents;
mod entries;
mod keys;
mod logins;
mod setup;
mod transfer;
mod unlocking;
mod wallets;

use anyhow::Result;

use crate::config::context::{Context, GlobalArgs};

/// The commands, in the order that `akt help` lists them.
#[derive(clap::Subcommand)]
pub(crate) enum Command {
    Create(wallets::create::Args),
    Set(entries::set::Args),
    Get(entries::get::Args),
    List(entries::list::Args),
    Remove(entries::remove::Args),
    Rename(entries::rename::Args),
    Store(documents::store::Args),
    Extract(documents::extract::Args),
    Info(wallets::info::Args),
    Edit(entries::edit::Args),
    #[cfg(all(feature = "mount", target_os = "linux"))]
    Mount(documents::mount::Args),
    Otp(logins::otp::Args),
    Generate(logins::generate::Args),
    Run(logins::run::Args),
    GitCredential(logins::git_credential::Args),
    Import(transfer::import::Args),
    Export(transfer::export::Args),
    Merge(transfer::merge::Args),
    ClearClipboard(logins::clear_clipboard::Args),
    PasswordAdd(keys::password_add::Args),
    PasswordSet(keys::password_set::Args),
    PasswordRemove(keys::password_remove::Args),
    WalletAdd(keys::wallet_add::Args),
    Verify(wallets::verify::Args),
    Compact(wallets::compact::Args),
    Salvage(wallets::salvage::Args),
    Rekey(wallets::rekey::Args),
    Genkey(keys::genkey::Args),
    Unlock(unlocking::unlock::Args),
    Lock(unlocking::lock::Args),
    Agent(unlocking::agent::Args),
    Keyring(unlocking::keyring::Args),
    Config(setup::config::Args),
    Completions(setup::completions::Args),
    ManPages(setup::man_pages::Args),
}

impl Command {
    /// `definition` makes the whole command line, for the commands that describe it.
    pub(crate) fn run(self, global: &GlobalArgs, definition: fn() -> clap::Command) -> Result<()> {
        // Made on demand, so that `config` can mend a file that does not load.
        let context = || Context::new(global);
        match self {
            Self::Create(args) => wallets::create::run(&context()?, args),
            Self::Set(args) => entries::set::run(&context()?, args),
            Self::Get(args) => entries::get::run(&context()?, args),
            Self::List(args) => entries::list::run(&context()?, args),
            Self::Remove(args) => entries::remove::run(&context()?, args),
            Self::Rename(args) => entries::rename::run(&context()?, args),
            Self::Store(args) => documents::store::run(&context()?, args),
            Self::Extract(args) => documents::extract::run(&context()?, args),
            Self::Info(args) => wallets::info::run(&context()?, args),
            Self::Verify(args) => wallets::verify::run(&context()?, args),
            Self::Compact(args) => wallets::compact::run(&context()?, args),
            Self::Salvage(args) => wallets::salvage::run(&context()?, args),
            Self::Edit(args) => entries::edit::run(&context()?, args),
            #[cfg(all(feature = "mount", target_os = "linux"))]
            Self::Mount(args) => documents::mount::run(&context()?, args),
            Self::Otp(args) => logins::otp::run(&context()?, args),
            Self::Generate(args) => logins::generate::run(&context()?, args),
            Self::Run(args) => logins::run::run(&context()?, args),
            Self::GitCredential(args) => logins::git_credential::run(&context()?, args),
            Self::Import(args) => transfer::import::run(&context()?, args),
            Self::Export(args) => transfer::export::run(&context()?, args),
            Self::Merge(args) => transfer::merge::run(&context()?, args),
            Self::ClearClipboard(args) => logins::clear_clipboard::run(args),
            Self::PasswordAdd(args) => keys::password_add::run(&context()?, args),
            Self::PasswordSet(args) => keys::password_set::run(&context()?, args),
            Self::PasswordRemove(args) => keys::password_remove::run(&context()?, args),
            Self::WalletAdd(args) => keys::wallet_add::run(&context()?, args),
            Self::Rekey(args) => wallets::rekey::run(&context()?, args),
            Self::Genkey(args) => keys::genkey::run(&context()?, args),
            Self::Unlock(args) => unlocking::unlock::run(&context()?, args),
            Self::Lock(args) => unlocking::lock::run(args),
            Self::Agent(args) => unlocking::agent::run(args),
            Self::Keyring(args) => unlocking::keyring::run(&context()?, args),
            Self::Config(args) => setup::config::run(global, args),
            Self::Completions(args) => setup::completions::run(definition(), args),
            Self::ManPages(args) => setup::man_pages::run(definition(), args),
        }
    }
}
