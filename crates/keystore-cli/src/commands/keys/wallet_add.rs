//! `akt wallet-add`

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;

use anyhow::{Result, ensure};

use crate::access::unlock::{KdfArgs, NewPasswordArgs, Opener, Protection, WalletArgs};
use crate::config::context::Context;
use crate::terminal::escape::escape;
use crate::terminal::usage::misuse;

const EXAMPLES: &str = "\
Examples:
  akt wallet-add secrets.akt work
  akt set secrets.akt --child work vpn";

/// Make a child wallet, with a password of its own, inside a wallet
///
/// Opening a child takes its parent's password and then its own. Any command works in it with
/// --child NAME.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, override_usage = "akt wallet-add [OPTIONS] WALLET NAME")]
pub(crate) struct Args {
    /// The wallet, then the child's name
    #[arg(value_name = "OPERAND")]
    operands: Vec<OsString>,

    #[command(flatten)]
    kdf: KdfArgs,

    #[command(flatten)]
    new_password: NewPasswordArgs,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let (path, [name]) = args.wallet.split(&args.operands)? else {
        return Err(misuse("give the wallet and one name for the child"));
    };
    let name = name.as_bytes();
    let kdf = args.kdf.chosen()?.unwrap_or_default();
    let source = args.new_password.source(&context.config, None)?;
    let opener = Opener::new(context, &args.wallet)?;
    let session = opener.open(path)?;
    let shown = escape(name);
    ensure!(
        !session.read()?.contains(name),
        "'{shown}' already exists; choose another name"
    );
    let password = opener.new_password(source.as_ref(), &format!("child '{shown}'"))?;
    session.add_child(name, &Protection::password(password.expose(), kdf))
}
