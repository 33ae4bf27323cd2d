//! `akt get`

use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use anyhow::Result;

use crate::access::unlock::{Session, WalletArgs};
use crate::config::context::Context;
use crate::files::{standard_output, versions};
use crate::secrets::login::Login;
use crate::system::clipboard::Clipboard;
use crate::terminal::usage::misuse;
use crate::terminal::{hints, output, report};

const EXAMPLES: &str = "\
Examples:
  akt get secrets.akt bank/pin
  akt get -n secrets.akt api/token | some-command
  akt get secrets.akt shop/alice --field username --clip";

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

    /// Print one field of a login: password (its first line), username, url, or any other key
    #[arg(long, value_name = "KEY")]
    field: Option<String>,

    /// Copy the first line, or the field, to the clipboard, and do not print it
    #[arg(short, long)]
    clip: bool,

    /// Read an earlier value: 1 is the one before the present
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    version: Option<u32>,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let (path, names) = args.wallet.split(&args.operands)?;
    if names.is_empty() {
        return Err(misuse("missing the name of a value"));
    }
    if args.clip && names.len() > 1 {
        return Err(misuse("--clip takes one name"));
    }
    let clipboard = Clipboard::if_wanted(args.clip, context, args.wallet.launcher())?;
    let wallet = Session::open(context, &args.wallet, path)?.read()?;
    let earlier = args.version.map(|version| {
        let hidden = versions::find_each(&wallet, names.iter().map(|it| it.as_bytes()), version);
        hidden.map(|all| Vec::from_iter(all.into_iter().map(OsString::from_vec)))
    });
    let earlier = earlier.transpose()?;
    let names = earlier.as_deref().unwrap_or(names);
    let ending: &[u8] = if args.no_newline { b"" } else { b"\n" };
    let Some(key) = args.field.as_deref().or(args.clip.then_some("password")) else {
        return standard_output::print(wallet, names, ending);
    };
    let field = |name: &OsString| Login::load_field(&wallet, name.as_bytes(), key);
    let fields: Vec<_> = names.iter().map(field).collect();
    hints::mention_unsealed(&wallet);
    drop(wallet);
    for field in fields {
        match (field, &clipboard) {
            (Ok(field), Some(clipboard)) => clipboard.copy(field.as_bytes())?,
            (Ok(field), None) => output::print(field).and_then(|()| output::print(ending))?,
            (Err(error), _) => report::failure(error),
        }
    }
    Ok(())
}
