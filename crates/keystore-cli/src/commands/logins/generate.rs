//! `akt generate`

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;

use anyhow::{Context as _, Result};
use zeroize::Zeroizing;

use crate::access::unlock::{CreateArgs, Opener, WalletArgs};
use crate::config::context::Context;
use crate::secrets::generate;
use crate::system::clipboard::Clipboard;
use crate::terminal::output;
use crate::terminal::usage::misuse;

const EXAMPLES: &str = "\
Examples:
  akt generate -c web/shop
  akt generate laptop --words 6
  akt generate secrets.akt router --length 16 --no-symbols --force";

/// Store a new random password, and print it
#[derive(clap::Args)]
#[command(override_usage = "akt generate [OPTIONS] WALLET NAME", after_help = EXAMPLES)]
#[command(mut_arg("counter_range", |arg| arg.short(None)))]
pub(crate) struct Args {
    /// The wallet, unless -k names it, then the name of the new value
    #[arg(value_name = "OPERAND")]
    operands: Vec<OsString>,

    /// The number of characters
    #[arg(short, long, value_name = "N", default_value_t = 24)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=4096))]
    length: u16,

    /// Use letters and digits only
    #[arg(long)]
    no_symbols: bool,

    /// Make a passphrase of N words from the EFF's long list, each worth 12.9 bits
    #[cfg(feature = "words")]
    #[arg(short, long, value_name = "N", conflicts_with_all = ["length", "no_symbols"])]
    #[arg(value_parser = clap::value_parser!(u8).range(1..=100))]
    words: Option<u8>,

    /// Replace the password of an entry that exists; the lines after its first are kept
    #[arg(short, long)]
    force: bool,

    /// Copy the password to the clipboard, and do not print it
    #[arg(short, long)]
    clip: bool,

    #[command(flatten)]
    create: CreateArgs,

    #[command(flatten)]
    wallet: WalletArgs,
}

impl Args {
    fn draw(&self) -> Result<Zeroizing<Vec<u8>>> {
        #[cfg(feature = "words")]
        if let Some(count) = self.words {
            return generate::passphrase(count.into());
        }
        generate::password(self.length.into(), !self.no_symbols)
    }
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let (path, [name]) = args.wallet.split(&args.operands)? else {
        return Err(misuse("generate takes one name"));
    };
    let name = name.as_bytes();
    let clipboard = Clipboard::if_wanted(args.clip, context, args.wallet.launcher())?;
    let password = args.draw()?;

    let session = Opener::new(context, &args.wallet)?.open_or_create(path, &args.create)?;
    let mut wallet = session.write()?;
    generate::store(&mut wallet, name, &password, args.force)?;
    drop(wallet);
    match clipboard {
        Some(clipboard) => clipboard
            .copy(&password)
            .context("the password is stored, but not copied"),
        None => output::print_line(&password),
    }
}
