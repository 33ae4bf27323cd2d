//! `akt unlock`

use std::ffi::OsString;
use std::time::Duration;

use anyhow::Result;

use crate::access::unlock::{Opener, WalletArgs};
use crate::config::context::Context;

const EXAMPLES: &str = "\
Examples:
  akt unlock secrets.akt
  akt unlock secrets.akt --child work --ttl 60";

/// Leave a wallet's keys with akt-agent, so that later commands need no password
///
/// The agent is started if need be, and never sees the password. The keys are wiped after
/// default-cache-ttl seconds without use, and after max-cache-ttl seconds in any case.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, override_usage = "akt unlock [OPTIONS] WALLET")]
pub(crate) struct Args {
    /// The wallet
    #[arg(value_name = "WALLET")]
    operands: Vec<OsString>,

    /// Wipe the keys after SECONDS without use [default: 600]
    #[arg(long, value_name = "SECONDS", value_parser = clap::value_parser!(u32).range(1..))]
    ttl: Option<u32>,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let path = args.wallet.only_wallet(&args.operands)?;
    let idle = args.ttl.map(|seconds| Duration::from_secs(seconds.into()));
    Opener::new(context, &args.wallet)?
        .keeping_unlocked(idle)?
        .open(path)
        .map(drop)
}
