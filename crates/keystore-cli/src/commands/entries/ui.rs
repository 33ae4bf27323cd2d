//! `akt ui`

use std::ffi::OsString;

use anyhow::Result;

use crate::access::unlock::WalletArgs;
use crate::config::context::Context;
use crate::ui;

const EXAMPLES: &str = "\
Examples:
  akt ui
  akt ui secrets.akt";

/// Search, copy and edit on the whole screen
///
/// Type to search; the bottom row shows the keys. Other commands can use the wallet meanwhile.
/// After ui-timeout seconds without a key it locks itself.
#[derive(clap::Args)]
#[command(override_usage = "akt ui [OPTIONS] WALLET", after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet, unless -k names it
    #[arg(value_name = "WALLET")]
    operands: Vec<OsString>,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    ui::run(
        context,
        &args.wallet,
        args.wallet.only_wallet(&args.operands)?,
    )
}
