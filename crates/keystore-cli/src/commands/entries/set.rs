//! `akt set`

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;

use anyhow::{Context as _, Result};
use zeroize::Zeroizing;

use crate::access::unlock::{CreateArgs, Opener, WalletArgs};
use crate::config::context::Context;
use crate::files::{self, standard_input};
use crate::secrets::login;
use crate::terminal::usage::misuse;

const EXAMPLES: &str = "\
Examples:
  akt set bank/pin
  akt set web/shop --field username alice
  some-command | akt set --create secrets.akt api/token
  akt set secrets.akt -- offset -42";

/// Store a value under a name, or one field of a login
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

    /// Change only this field, such as password, username or url; '' removes it
    #[arg(long, value_name = "KEY", value_parser = login::parse_key)]
    field: Option<String>,

    /// On a terminal, read several lines, which are shown, until Ctrl-D
    #[arg(short, long)]
    multiline: bool,

    #[command(flatten)]
    create: CreateArgs,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let (path, name, given) = match args.wallet.split(&args.operands)? {
        (path, [name]) => (path, name.as_bytes(), None),
        (_, [_, _]) if args.multiline => return Err(misuse("-m reads the value; give none")),
        (path, [name, value]) => (path, name.as_bytes(), Some(value.as_bytes())),
        (_, []) => return Err(misuse("missing name and value to set")),
        _ => return Err(misuse("too many operands; quote a value that holds spaces")),
    };
    let opener = Opener::new(context, &args.wallet)?.stdin_is_data(given.is_none());
    let session = opener.open_or_create(path, &args.create)?;
    let key = args.field.as_deref();
    let question = || Ok(login::question_for(&session.read()?, name, key));
    let value = match given {
        Some(value) => Zeroizing::new(value.to_vec()),
        None => standard_input::receive(&session, args.multiline, question)?,
    };
    let mut transaction = session.write()?.into_transaction()?;
    files::check_replaceable(&transaction, name, false)?;
    match key {
        Some(key) => {
            let text = str::from_utf8(&value)
                .ok()
                .context("a field must be UTF-8 text")?;
            login::set_fields(&mut transaction, name, &[(key, text)])?;
        }
        None => transaction.set(name, &value)?,
    }
    Ok(transaction.commit()?)
}
