//! `akt run`

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;

use anyhow::{Result, anyhow};

use crate::access::unlock::{Opener, WalletArgs};
use crate::config::context::Context;
use crate::files::folder;
use crate::secrets::environment::{self, Variables};
use crate::terminal::escape::escape_path;
use crate::terminal::hints;
use crate::terminal::usage::misuse;

const EXAMPLES: &str = "\
Examples:
  akt run secrets.akt --env PGPASSWORD=db/password -- psql
  akt run secrets.akt --env USER_NAME=shop#username TOKEN=shop#password -- ./order
  akt run secrets.akt --prefix production -- ./server";

/// Run a command with secrets in its environment
///
/// akt closes the wallet and is then replaced by the command, so the exit status and the signals
/// are the command's own.
#[derive(clap::Args)]
#[command(override_usage = "akt run [OPTIONS] WALLET [--env VAR=NAME...] [--prefix PREFIX] -- COMMAND...", after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet, unless -k names it
    #[arg(value_name = "OPERAND")]
    operands: Vec<OsString>,

    /// Set VAR to the value of NAME, or to one field of it with NAME#FIELD
    #[arg(short, long, value_name = "VAR=NAME")]
    env: Vec<OsString>,

    /// Set a variable for each entry in this folder: PREFIX/db-url gives DB_URL
    #[arg(long)]
    prefix: Vec<OsString>,

    /// The command and its arguments
    #[arg(last = true)]
    command: Vec<OsString>,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let (path, more) = args.wallet.split(&args.operands)?;
    let Some((program, arguments)) = args.command.split_first() else {
        return Err(misuse("missing the command; put it after '--'"));
    };
    if args.env.is_empty() && (args.prefix.is_empty() || !more.is_empty()) {
        return Err(misuse("name the secrets with --env or --prefix"));
    }
    let wanted = args
        .env
        .iter()
        .chain(more)
        .map(|pair| split_pair(pair))
        .collect::<Result<Vec<_>>>()?;

    let mut variables = Variables::new();
    {
        let wallet = Opener::new(context, &args.wallet)?
            .stdin_is_data(true)
            .open(path)?
            .read()?;
        for prefix in &args.prefix {
            let prefix = folder::prefix(Some(prefix));
            let entries = folder::entries_under(&wallet, &prefix)?;
            variables.extend(environment::collect(&wallet, &entries, &prefix)?);
        }
        for (variable, name) in wanted {
            variables.insert(variable.to_owned(), environment::value_of(&wallet, name)?);
        }
        hints::mention_unsealed(&wallet);
    }
    let mut command = args.wallet.launcher().command(program);
    let values = variables
        .iter()
        .map(|(variable, value)| (variable, OsStr::from_bytes(value)));
    let error = command.args(arguments).envs(values).exec();
    Err(anyhow!("cannot run '{}': {error}", escape_path(program)))
}

fn split_pair(pair: &OsStr) -> Result<(&str, &[u8])> {
    let mut halves = pair.as_bytes().splitn(2, |&byte| byte == b'=');
    match (halves.next(), halves.next()) {
        (Some(variable), Some(name)) if environment::is_variable_name(variable) => {
            Ok((str::from_utf8(variable)?, name))
        }
        _ => Err(misuse(
            "--env takes VAR=NAME, where VAR has letters, digits and '_' only",
        )),
    }
}
