//! `akt extract`

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::access::unlock::{Session, WalletArgs};
use crate::config::context::Context;
use crate::files::{self, standard_output};
use crate::system::mount_table::check_outside_its_mount;
use crate::terminal::hints;
use crate::terminal::usage::misuse;

const USAGE: &str = "\
akt extract [OPTIONS] WALLET NAME...
       akt extract [OPTIONS] WALLET -- NAME";

const EXAMPLES: &str = "\
Examples:
  akt extract papers.akt tax/2024 passport.pdf
  akt extract papers.akt -o restored .
  akt extract papers.akt -- photos.tar | tar x";

/// Write entries to files, or to standard output
///
/// An entry becomes the file of its full name under the output directory, and replaces a file
/// that is there. A directory brings all that it holds, and . stands for the whole wallet. A file
/// appears complete or not at all, and never outside the output directory.
#[derive(clap::Args)]
#[command(override_usage = USAGE, after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet, unless -k names it, then the names of the entries
    #[arg(value_name = "OPERAND")]
    operands: Vec<OsString>,

    /// The value to write to standard output
    #[arg(value_name = "NAME", last = true)]
    streamed: Vec<OsString>,

    /// Stands for a `--` that options follow
    #[arg(long, hide = true)]
    stream: bool,

    /// The output directory, made if it is missing [default: the current one]
    #[arg(short, long, value_name = "DIR")]
    output: Option<PathBuf>,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let operands = [&args.operands[..], &args.streamed].concat();
    let (path, names) = args.wallet.split(&operands)?;
    let stream = args.stream || !args.streamed.is_empty();
    if names.is_empty() {
        return Err(misuse(
            "missing file or directory to extract; '.' stands for all",
        ));
    }
    if stream && args.output.is_some() {
        return Err(misuse(
            "'--' writes to standard output, so it cannot be used with -o",
        ));
    }
    let output = args.output.as_deref().unwrap_or(Path::new("."));
    if !stream {
        check_outside_its_mount(path, output)?;
    }
    let wallet = Session::open(context, &args.wallet, path)?.read()?;
    if stream {
        return standard_output::print(wallet, names, b"");
    }
    let all = wallet.list();
    let entries = names
        .iter()
        .flat_map(|name| files::select(&wallet, &all, name.as_bytes()));
    files::extract(
        &wallet,
        &entries.collect::<Vec<_>>(),
        output,
        context.threads,
    )?;
    hints::mention_unsealed(&wallet);
    Ok(())
}
