//! `akt lock`

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use anyhow::Result;
use keystore_password::agent::Client;

use crate::access::unlock;
use crate::terminal::usage::misuse;

const EXAMPLES: &str = "\
Examples:
  akt lock secrets.akt
  akt lock";

/// Make akt-agent forget a wallet and its children, or every wallet
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet [default: all]
    #[arg(group = "one")]
    wallet: Option<PathBuf>,

    /// The wallet, in place of the operand
    #[arg(short, long, value_name = "WALLET", group = "one")]
    keystore: Option<PathBuf>,

    /// Forget only this child wallet; repeat it to go deeper
    #[arg(long = "child", value_name = "NAME")]
    children: Vec<OsString>,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let path = args.wallet.or(args.keystore);
    if path.is_none() && !args.children.is_empty() {
        return Err(misuse("missing the wallet that the child is in"));
    }
    let Some(mut agent) = Client::connect()? else {
        return Ok(());
    };
    let Some(path) = path else {
        return Ok(agent.forget_all()?);
    };
    let children: Vec<_> = args.children.into_iter().map(OsString::into_vec).collect();
    unlock::forget(&mut agent, &path, &children)
}
