//! `akt restore`

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;

use anyhow::Result;

use crate::access::unlock::{Session, WalletArgs};
use crate::config::context::Context;
use crate::files::{self, versions};
use crate::terminal::usage::misuse;

const EXAMPLES: &str = "\
Examples:
  akt restore web/shop
  akt restore secrets.akt web/shop --version 3";

/// Bring back an earlier value, or an entry that was removed
///
/// The present value goes into the history in its turn. A directory brings back what was last
/// removed from it.
#[derive(clap::Args)]
#[command(override_usage = "akt restore [OPTIONS] WALLET NAME", after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet, unless -k names it, then the name of the entry
    #[arg(value_name = "OPERAND")]
    operands: Vec<OsString>,

    /// The version, as 'akt history NAME' numbers it
    #[arg(long, value_name = "N", default_value_t = 1)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    version: u32,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let (path, [name]) = args.wallet.split(&args.operands)? else {
        return Err(misuse("restore takes one name"));
    };
    let mut transaction = Session::open(context, &args.wallet, path)?
        .write()?
        .into_transaction()?;
    let name = files::meant(&transaction, name.as_bytes());
    versions::restore_named(&mut transaction, name, args.version)?;
    Ok(transaction.commit()?)
}
