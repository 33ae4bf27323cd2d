//! `akt store`

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use anyhow::Result;

use crate::access::unlock::{CreateArgs, Opener, WalletArgs};
use crate::config::context::Context;
use crate::files::{self, Source, standard_input};
use crate::terminal::usage::misuse;

const USAGE: &str = "\
akt store [OPTIONS] WALLET PATH...
       akt store [OPTIONS] WALLET -- NAME";

const EXAMPLES: &str = "\
Examples:
  akt store --create papers.akt ~/Documents/tax passport.pdf
  tar c photos | akt store papers.akt -- photos.tar";

/// Store files, directories or standard input
///
/// A path is stored under its last component: x/y/dir gives dir and dir/..., and . gives the names
/// in the current directory. Permission bits, modification times, symbolic links and empty
/// directories are kept. Special files and the wallet itself are skipped. Either everything is
/// stored or, after an error, nothing.
#[derive(clap::Args)]
#[command(override_usage = USAGE, after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet, unless -k names it, then the files and directories
    #[arg(value_name = "OPERAND", value_hint = clap::ValueHint::AnyPath)]
    operands: Vec<OsString>,

    /// The name to store standard input under
    #[arg(value_name = "NAME", last = true)]
    streamed: Vec<OsString>,

    /// Stands for a `--` that options follow
    #[arg(long, hide = true)]
    stream: bool,

    #[command(flatten)]
    create: CreateArgs,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let operands = [&args.operands[..], &args.streamed].concat();
    let (path, operands) = args.wallet.split(&operands)?;
    let stream = args.stream || !args.streamed.is_empty();
    let opener = Opener::new(context, &args.wallet)?.stdin_is_data(stream);
    let open = || opener.open_or_create(path, &args.create);
    match (stream, operands) {
        (true, [name]) => standard_input::store(&open()?, name.as_bytes()),
        (true, _) => Err(misuse("standard input is stored under exactly one name")),
        (false, []) => Err(misuse("missing the files to store, or '-- NAME'")),
        (false, paths) => {
            let sources = paths.iter().map(|path| Source::find(Path::new(path)));
            let sources = sources.collect::<Result<Vec<_>>>()?;
            let mut transaction = open()?.write()?.into_transaction()?;
            files::store(&mut transaction, &sources)?;
            Ok(transaction.commit()?)
        }
    }
}
