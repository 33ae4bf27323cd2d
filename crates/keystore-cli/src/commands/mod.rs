//! One module for each command. Its `Args` carries the help text, and its `run` does the work.

mod agent;
mod clear_clipboard;
mod compact;
mod completions;
mod config;
mod create;
mod edit;
mod export;
mod extract;
mod generate;
mod genkey;
mod get;
mod git_credential;
mod import;
mod info;
mod keyring;
mod list;
mod lock;
mod man_pages;
mod merge;
#[cfg(all(feature = "mount", target_os = "linux"))]
mod mount;
mod otp;
mod password_add;
mod password_remove;
mod password_set;
mod rekey;
mod remove;
mod rename;
mod run;
mod salvage;
mod set;
mod store;
mod unlock;
mod verify;
mod wallet_add;

use anyhow::Result;

use crate::cli::GlobalArgs;
use crate::context::Context;

/// The commands, in the order that `akt help` lists them.
#[derive(clap::Subcommand)]
pub(crate) enum Command {
    Create(create::Args),
    Set(set::Args),
    Get(get::Args),
    List(list::Args),
    Remove(remove::Args),
    Rename(rename::Args),
    Store(store::Args),
    Extract(extract::Args),
    Info(info::Args),
    Edit(edit::Args),
    #[cfg(all(feature = "mount", target_os = "linux"))]
    Mount(mount::Args),
    Otp(otp::Args),
    Generate(generate::Args),
    Run(run::Args),
    GitCredential(git_credential::Args),
    Import(import::Args),
    Export(export::Args),
    Merge(merge::Args),
    ClearClipboard(clear_clipboard::Args),
    PasswordAdd(password_add::Args),
    PasswordSet(password_set::Args),
    PasswordRemove(password_remove::Args),
    WalletAdd(wallet_add::Args),
    Verify(verify::Args),
    Compact(compact::Args),
    Salvage(salvage::Args),
    Rekey(rekey::Args),
    Genkey(genkey::Args),
    Unlock(unlock::Args),
    Lock(lock::Args),
    Agent(agent::Args),
    Keyring(keyring::Args),
    Config(config::Args),
    Completions(completions::Args),
    ManPages(man_pages::Args),
}

impl Command {
    pub(crate) fn run(self, global: &GlobalArgs) -> Result<()> {
        // Made on demand, so that `config` can mend a file that does not load.
        let context = || Context::new(global);
        match self {
            Self::Create(args) => create::run(&context()?, args),
            Self::Set(args) => set::run(&context()?, args),
            Self::Get(args) => get::run(&context()?, args),
            Self::List(args) => list::run(&context()?, args),
            Self::Remove(args) => remove::run(&context()?, args),
            Self::Rename(args) => rename::run(&context()?, args),
            Self::Store(args) => store::run(&context()?, args),
            Self::Extract(args) => extract::run(&context()?, args),
            Self::Info(args) => info::run(&context()?, args),
            Self::Verify(args) => verify::run(&context()?, args),
            Self::Compact(args) => compact::run(&context()?, args),
            Self::Salvage(args) => salvage::run(&context()?, args),
            Self::Edit(args) => edit::run(&context()?, args),
            #[cfg(all(feature = "mount", target_os = "linux"))]
            Self::Mount(args) => mount::run(&context()?, args),
            Self::Otp(args) => otp::run(&context()?, args),
            Self::Generate(args) => generate::run(&context()?, args),
            Self::Run(args) => run::run(&context()?, args),
            Self::GitCredential(args) => git_credential::run(&context()?, args),
            Self::Import(args) => import::run(&context()?, args),
            Self::Export(args) => export::run(&context()?, args),
            Self::Merge(args) => merge::run(&context()?, args),
            Self::ClearClipboard(args) => clear_clipboard::run(args),
            Self::PasswordAdd(args) => password_add::run(&context()?, args),
            Self::PasswordSet(args) => password_set::run(&context()?, args),
            Self::PasswordRemove(args) => password_remove::run(&context()?, args),
            Self::WalletAdd(args) => wallet_add::run(&context()?, args),
            Self::Rekey(args) => rekey::run(&context()?, args),
            Self::Genkey(args) => genkey::run(&context()?, args),
            Self::Unlock(args) => unlock::run(&context()?, args),
            Self::Lock(args) => lock::run(args),
            Self::Agent(args) => agent::run(args),
            Self::Keyring(args) => keyring::run(&context()?, args),
            Self::Config(args) => config::run(global, args),
            Self::Completions(args) => completions::run(args),
            Self::ManPages(args) => man_pages::run(args),
        }
    }
}
