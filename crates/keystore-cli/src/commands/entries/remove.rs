//! `akt remove`

use std::ffi::OsString;

use anyhow::Result;

use crate::access::unlock::{Session, WalletArgs};
use crate::config::context::Context;
use crate::files;
use crate::sync::warn_of_snapshots;
use crate::terminal::usage::misuse;

const EXAMPLES: &str = "\
Examples:
  akt remove secrets.akt old/pin old/token
  akt remove -r secrets.akt papers/2019";

/// Remove entries
///
/// Their data is wiped, unless the wallet keeps history. A name that is missing is reported, the
/// others are still removed, and the exit status is 1.
#[derive(clap::Args)]
#[command(override_usage = "akt remove [OPTIONS] WALLET NAME...", after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet, unless -k names it, then the names of the entries
    #[arg(value_name = "OPERAND")]
    operands: Vec<OsString>,

    /// Also remove everything under NAME/
    #[arg(short, long)]
    recursive: bool,

    /// Allow removing a child wallet, with all that it holds
    #[arg(short, long)]
    force: bool,

    /// Erase their history too, so that this wallet cannot bring them back
    #[arg(long)]
    purge: bool,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let (path, names) = args.wallet.split(&args.operands)?;
    if names.is_empty() {
        return Err(misuse("missing the name of an entry"));
    }
    let mut wallet = Session::open(context, &args.wallet, path)?.write()?;
    let remove = if args.purge {
        files::purge
    } else {
        files::remove
    };
    remove(&mut wallet, names, args.recursive, args.force)?;
    if args.purge {
        warn_of_snapshots(path, wallet.info());
    }
    Ok(())
}
