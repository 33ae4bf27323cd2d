//! `akt cp`

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;

use anyhow::Result;

use crate::access::unlock::{Session, WalletArgs};
use crate::config::context::Context;
use crate::files;
use crate::terminal::usage::misuse;

const EXAMPLES: &str = "\
Examples:
  akt cp web/shop web/shop-test
  akt cp secrets.akt production staging";

/// Copy an entry, or a directory with all that it holds
///
/// COPY/ is a directory to copy into. If a new name is taken, nothing is copied.
#[derive(clap::Args)]
#[command(override_usage = "akt cp [OPTIONS] WALLET NAME COPY", after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet, unless -k names it, then the entry and the name of its copy
    #[arg(value_name = "OPERAND")]
    operands: Vec<OsString>,

    /// Replace a value that has the copy's name
    #[arg(short, long)]
    force: bool,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let (path, [name, copy]) = args.wallet.split(&args.operands)? else {
        return Err(misuse("give the entry and the name of its copy"));
    };
    let mut wallet = Session::open(context, &args.wallet, path)?.write()?;
    files::copy(&mut wallet, name.as_bytes(), copy.as_bytes(), args.force)
}
