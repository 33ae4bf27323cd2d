//! `akt git-credential`

use std::ffi::OsString;

use anyhow::Result;

use crate::access::unlock::{Opener, WalletArgs};
use crate::config::context::Context;
use crate::secrets::git::helper;
use crate::secrets::git::request::Request;
use crate::terminal::question;
use crate::terminal::usage::misuse;

const EXAMPLES: &str = "\
Example:
  git config --global credential.helper '!akt git-credential ~/secrets.akt'";

/// Keep git's passwords and tokens in a wallet
///
/// git runs this command and writes its request to standard input. Each credential is a login named
/// git/PROTOCOL/HOST/USER.
#[derive(clap::Args)]
#[command(override_usage = "akt git-credential [OPTIONS] WALLET get|store|erase", after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet, unless -k names it, then the operation
    #[arg(value_name = "OPERAND")]
    operands: Vec<OsString>,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let (path, [operation]) = args.wallet.split(&args.operands)? else {
        return Err(misuse("give one operation: get, store or erase"));
    };
    let operation = match operation.to_str() {
        Some("get") => helper::get,
        Some("store") => helper::store,
        Some("erase") => helper::erase,
        // git may add operations, and asks helpers to ignore those that they do not know.
        _ if !question::has_person() => return Ok(()),
        _ => return Err(misuse("the operation must be get, store or erase")),
    };
    // Read first: without a terminal, its first line would be taken for the wallet's password.
    let input = helper::read_request()?;
    let request = Request::parse(&input)?;
    if request.folder().is_none() {
        return Ok(());
    }
    operation(
        &Opener::new(context, &args.wallet)?
            .stdin_is_data(true)
            .open(path)?,
        &request,
    )
}
