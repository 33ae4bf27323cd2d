//! A folder for each group of commands, and a file for each command. Its `Args` carries the help
//! text, and its `run` checks the operands, calls the floors below and prints.

mod completion;
mod documents;
mod entries;
pub(crate) mod help;
mod history;
mod keys;
mod logins;
pub(crate) mod operands;
mod remotes;
mod setup;
mod transfer;
mod unlocking;
mod wallets;
mod words;

use anyhow::Result;

use crate::config::context::{Context, GlobalArgs};

/// The title of each group in `akt help`, and the command that starts it.
const GROUPS: &[(&str, &str)] = &[
    ("Entries", "get"),
    ("History", "undo"),
    ("Logins", "generate"),
    ("Documents", "store"),
    ("From and to elsewhere", "import"),
    ("Wallets", "init"),
    ("Keys", "password-add"),
    ("Unlocking", "unlock"),
    ("Setup", "config"),
];

/// The commands, in the order that `akt help` lists them.
///
/// Only the one that runs gets its options and its help, unless the whole tree is built.
#[derive(clap::Subcommand)]
#[command(defer = true)]
pub(crate) enum Command {
    #[command(visible_alias = "show")]
    Get(entries::get::Args),
    #[command(visible_alias = "insert")]
    Set(entries::set::Args),
    #[command(visible_alias = "ls")]
    List(entries::list::Args),
    #[command(visible_alias = "find")]
    Search(entries::search::Args),
    Edit(entries::edit::Args),
    #[command(visible_alias = "mv")]
    Rename(entries::rename::Args),
    #[command(alias = "copy")]
    Cp(entries::cp::Args),
    #[command(visible_alias = "rm")]
    Remove(entries::remove::Args),
    #[cfg(feature = "ui")]
    Ui(entries::ui::Args),

    Undo(history::undo::Args),
    History(history::list::Args),
    Restore(history::restore::Args),

    Generate(logins::generate::Args),
    Otp(logins::otp::Args),
    #[cfg(feature = "audit")]
    Audit(logins::audit::Args),
    Run(logins::run::Args),
    GitCredential(logins::git_credential::Args),
    SshAdd(logins::ssh_add::Args),
    ClearClipboard(logins::clear_clipboard::Args),

    Store(documents::store::Args),
    Extract(documents::extract::Args),
    #[cfg(all(feature = "mount", target_os = "linux"))]
    Mount(documents::mount::Args),

    Import(transfer::import::Args),
    Export(transfer::export::Args),
    Merge(transfer::merge::Args),
    Sync(remotes::sync::Args),
    Clone(remotes::clone::Args),

    Init(wallets::init::Args),
    Create(wallets::create::Args),
    Info(wallets::info::Args),
    Verify(wallets::verify::Args),
    Backup(wallets::backup::Args),
    Compact(wallets::compact::Args),
    Salvage(wallets::salvage::Args),
    Rekey(wallets::rekey::Args),

    PasswordAdd(keys::password_add::Args),
    PasswordSet(keys::password_set::Args),
    PasswordRemove(keys::password_remove::Args),
    WalletAdd(keys::wallet_add::Args),
    Genkey(keys::genkey::Args),

    Unlock(unlocking::unlock::Args),
    Lock(unlocking::lock::Args),
    Agent(unlocking::agent::Args),
    Keyring(unlocking::keyring::Args),

    Config(setup::config::Args),
    Completions(setup::completions::Args),
    Complete(completion::Args),
    ManPages(setup::man_pages::Args),
}

impl Command {
    /// `definition` makes the whole command line, for the commands that describe it.
    pub(crate) fn run(self, global: &GlobalArgs, definition: fn() -> clap::Command) -> Result<()> {
        // Made on demand, so that `config` can mend a file that does not load.
        let context = || Context::new(global);
        match self {
            Self::Init(args) => wallets::init::run(context()?, global, args),
            Self::Create(args) => wallets::create::run(&context()?, args),
            Self::Set(args) => entries::set::run(&context()?, args),
            Self::Get(args) => entries::get::run(&context()?, args),
            Self::List(args) => entries::list::run(&context()?, args),
            Self::Search(args) => entries::search::run(&context()?, args),
            Self::Cp(args) => entries::cp::run(&context()?, args),
            Self::Remove(args) => entries::remove::run(&context()?, args),
            Self::Rename(args) => entries::rename::run(&context()?, args),
            #[cfg(feature = "ui")]
            Self::Ui(args) => entries::ui::run(&context()?, args),
            Self::Undo(args) => history::undo::run(&context()?, args),
            Self::History(args) => history::list::run(&context()?, args),
            Self::Restore(args) => history::restore::run(&context()?, args),
            Self::Store(args) => documents::store::run(&context()?, args),
            Self::Extract(args) => documents::extract::run(&context()?, args),
            Self::Info(args) => wallets::info::run(&context()?, args),
            Self::Verify(args) => wallets::verify::run(&context()?, args),
            Self::Backup(args) => wallets::backup::run(&context()?, args),
            Self::Compact(args) => wallets::compact::run(&context()?, args),
            Self::Salvage(args) => wallets::salvage::run(&context()?, args),
            Self::Edit(args) => entries::edit::run(&context()?, args),
            #[cfg(all(feature = "mount", target_os = "linux"))]
            Self::Mount(args) => documents::mount::run(&context()?, args),
            Self::Otp(args) => logins::otp::run(&context()?, args),
            Self::Generate(args) => logins::generate::run(&context()?, args),
            #[cfg(feature = "audit")]
            Self::Audit(args) => logins::audit::run(&context()?, args),
            Self::Run(args) => logins::run::run(&context()?, args),
            Self::GitCredential(args) => logins::git_credential::run(&context()?, args),
            Self::SshAdd(args) => logins::ssh_add::run(&context()?, args),
            Self::Import(args) => transfer::import::run(&context()?, args),
            Self::Export(args) => transfer::export::run(&context()?, args),
            Self::Merge(args) => transfer::merge::run(&context()?, args),
            Self::Sync(args) => remotes::sync::run(&context()?, args),
            Self::Clone(args) => remotes::clone::run(&context()?, args),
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
            Self::Completions(args) => setup::completions::run(args),
            Self::Complete(args) => completion::run(definition(), args),
            Self::ManPages(args) => setup::man_pages::run(definition(), args),
        }
    }
}
