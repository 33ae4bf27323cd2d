//! `akt set`

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;

use anyhow::Result;
use zeroize::Zeroizing;

use crate::access::unlock::{CreateArgs, Opener, WalletArgs};
use crate::config::context::Context;
use crate::files::{self, standard_input};
use crate::terminal::usage::misuse;

const EXAMPLES: &str = "\
Examples:
  akt set --create secrets.akt bank/pin
  some-command | akt set secrets.akt api/token
  akt set secrets.akt -- offset -42";

/// Store a value under a name
///
/// Without VALUE, the value is asked for and not shown, or read from standard input less one final
/// line end. That keeps it out of the shell's history and the list of processes. A value that has
/// the name already is replaced.
#[derive(clap::Args)]
#[command(override_usage = "akt set [OPTIONS] WALLET NAME [VALUE]", after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet, unless -k names it, then the name and the value
    #[arg(value_name = "OPERAND", allow_negative_numbers = true)]
    operands: Vec<OsString>,

    #[command(flatten)]
    create: CreateArgs,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let (path, name, given) = match args.wallet.split(&args.operands)? {
        (path, [name]) => (path, name.as_bytes(), None),
        (path, [name, value]) => (path, name.as_bytes(), Some(value.as_bytes())),
        (_, []) => return Err(misuse("missing name and value to set")),
        _ => return Err(misuse("too many operands; quote a value that holds spaces")),
    };
    let opener = Opener::new(context, &args.wallet)?.stdin_is_data(given.is_none());
    let session = opener.open_or_create(path, &args.create)?;
    let value = match given {
        Some(value) => Zeroizing::new(value.to_vec()),
        None => standard_input::receive(&session, name)?,
    };
    let mut wallet = session.write()?;
    files::check_replaceable(&wallet, name, false)?;
    Ok(wallet.set(name, &value)?)
}
