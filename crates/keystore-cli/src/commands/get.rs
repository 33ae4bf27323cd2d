//! `akt get`

use std::ffi::OsString;

use anyhow::Result;

use crate::context::Context;
use crate::unlock::{Session, WalletArgs};
use crate::usage::misuse;
use crate::values;

const EXAMPLES: &str = "\
Examples:
  akt get secrets.akt bank/pin
  akt get -n secrets.akt api/token | some-command";

/// Print values
///
/// Each value is followed by a line feed. A name that is missing is reported, the other values
/// are still printed, and the exit status is 1.
#[derive(clap::Args)]
#[command(override_usage = "akt get [OPTIONS] WALLET NAME...", after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet, unless -k names it, then the names of the values
    #[arg(value_name = "OPERAND")]
    operands: Vec<OsString>,

    /// Print no line feed after a value
    #[arg(short, long)]
    no_newline: bool,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let (path, names) = args.wallet.split(&args.operands)?;
    if names.is_empty() {
        return Err(misuse("missing the name of a value"));
    }
    let wallet = Session::open(context, &args.wallet, path)?.read()?;
    values::print(wallet, names, if args.no_newline { b"" } else { b"\n" })
}
