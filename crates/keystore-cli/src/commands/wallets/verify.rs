//! `akt verify`

use std::ffi::OsString;

use anyhow::{Result, anyhow};

use crate::access::unlock::{Opener, WalletArgs};
use crate::config::context::Context;
use crate::repair::findings::Findings;
use crate::terminal::json::{self};
use crate::terminal::output::{self};
use crate::terminal::report;

const EXAMPLES: &str = "\
Examples:
  akt verify papers.akt
  akt verify papers.akt --json --child-passfile work.txt";

/// Check every block of a wallet
///
/// Each damaged entry is named, and the exit status is then 1. The wallet is not changed. A child
/// wallet is checked too if a --child-... option or akt-agent unlocks it.
#[derive(clap::Args)]
#[command(override_usage = "akt verify [OPTIONS] WALLET", after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet, unless -k names it
    #[arg(value_name = "WALLET", value_hint = clap::ValueHint::FilePath)]
    operands: Vec<OsString>,

    /// Print a JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let path = args.wallet.only_wallet(&args.operands)?;
    let opener = Opener::new(context, &args.wallet)?.tolerant();
    let session = opener.open(path)?;
    let findings = Findings::of(&opener, &session)?;

    let printed = output::print(if args.json {
        json::render(&findings)?
    } else {
        findings.rows()
    });
    if !findings.sound {
        report::failure(anyhow!(
            "the keystore file is corrupted: {} is damaged; \
             'akt salvage' copies what is intact into a new wallet",
            session.title()
        ));
    }
    printed
}
