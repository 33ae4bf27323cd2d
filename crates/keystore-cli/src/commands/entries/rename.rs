//! `akt rename`

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;

use anyhow::Result;

use crate::access::unlock::{Session, WalletArgs};
use crate::config::context::Context;
use crate::files;
use crate::terminal::usage::misuse;

const EXAMPLES: &str = "\
Examples:
  akt rename secrets.akt pin bank/pin
  akt rename secrets.akt papers archive/papers";

/// Give an entry another name
///
/// A directory takes all that it holds along, and NEW/ is a directory to move into. If a new name
/// is taken, nothing is renamed.
#[derive(clap::Args)]
#[command(override_usage = "akt rename [OPTIONS] WALLET OLD NEW", after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet, unless -k names it, then the old name and the new one
    #[arg(value_name = "OPERAND")]
    operands: Vec<OsString>,

    /// Replace a value that has the new name
    #[arg(short, long)]
    force: bool,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let (path, [old, new]) = args.wallet.split(&args.operands)? else {
        return Err(misuse("give the old name and the new name"));
    };
    let mut wallet = Session::open(context, &args.wallet, path)?.write()?;
    files::rename(&mut wallet, old.as_bytes(), new.as_bytes(), args.force)
}
