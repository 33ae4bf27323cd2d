//! `akt keyring`

use std::ffi::OsString;

use anyhow::{Result, ensure};

use crate::access::keyring;
use crate::access::unlock::{Opener, WalletArgs};
use crate::config::context::Context;
use crate::terminal::escape::escape_path;
use crate::terminal::report;

const EXAMPLES: &str = "\
Examples:
  akt keyring store secrets.akt
  akt get secrets.akt --passkeyring bank/pin
  akt keyring forget secrets.akt";

/// Keep a wallet's password in the desktop keyring, for --passkeyring
///
/// While the keyring is unlocked, any program of your desktop session can read the password.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, override_usage = "akt keyring store|forget [OPTIONS] WALLET")]
pub(crate) struct Args {
    /// What to do
    action: Action,

    /// The wallet
    #[arg(value_name = "WALLET")]
    operands: Vec<OsString>,

    #[command(flatten)]
    wallet: WalletArgs,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Action {
    /// Check the password, then store it
    Store,
    /// Remove the stored password
    Forget,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let path = args.wallet.only_wallet(&args.operands)?;
    ensure!(
        !args.wallet.names_child(),
        "the keyring holds no passwords of child wallets"
    );
    match args.action {
        Action::Store => {
            let password = Opener::new(context, &args.wallet)?.checked_password(path)?;
            keyring::store(path, &password)
        }
        Action::Forget => {
            if !keyring::forget(path)? {
                report::warning(format_args!(
                    "the keyring had no password for '{}'",
                    escape_path(path)
                ));
            }
            Ok(())
        }
    }
}
