//! One module for each command. Its `Args` carries the help text, and its `run` does the work.

mod agent;
mod completions;
mod config;
mod create;
mod genkey;
mod keyring;
mod lock;
mod man_pages;
mod password_add;
mod password_remove;
mod password_set;
mod rekey;
mod unlock;
mod wallet_add;

use anyhow::Result;

use crate::cli::GlobalArgs;
use crate::context::Context;

/// The commands, in the order that `akt help` lists them.
#[derive(clap::Subcommand)]
pub(crate) enum Command {
    Create(create::Args),
    PasswordAdd(password_add::Args),
    PasswordSet(password_set::Args),
    PasswordRemove(password_remove::Args),
    WalletAdd(wallet_add::Args),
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
            // Self::Name(args) => name::run(&context()?, args),
            Self::Create(args) => create::run(&context()?, args),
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
