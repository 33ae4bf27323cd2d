//! `akt compact`

use std::ffi::OsString;

use anyhow::Result;

use crate::access::unlock::{Session, WalletArgs};
use crate::config::context::Context;
use crate::terminal::output;
use crate::terminal::progress::Progress;

const EXAMPLES: &str = "\
Examples:
  akt compact papers.akt";

/// Give a wallet's free space back to the file system
///
/// Entries and key slots stay as they are, and nothing is lost if the command is interrupted.
/// New values reuse free space anyway, so this is worth doing only after removing a lot.
#[derive(clap::Args)]
#[command(override_usage = "akt compact [OPTIONS] WALLET", after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet, unless -k names it
    #[arg(value_name = "WALLET", value_hint = clap::ValueHint::FilePath)]
    operands: Vec<OsString>,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let path = args.wallet.only_wallet(&args.operands)?;
    let mut wallet = Session::open(context, &args.wallet, path)?.write()?;
    Progress::new("Compacting", None).follow(&mut wallet);
    let returned = wallet.compact()?;
    drop(wallet);
    output::print_line(format!("Returned {returned} bytes"))
}
