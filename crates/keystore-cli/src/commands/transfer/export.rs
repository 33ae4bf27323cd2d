//! `akt export`

use std::ffi::OsString;
use std::fs::{File, OpenOptions};
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use anyhow::{Context as _, Result, ensure};
use keystore_core::{Kind, Wallet};
use rustix::fs::{FileType, Mode, Stat};
use zeroize::Zeroize;

use crate::access::unlock::{Session, WalletArgs};
use crate::config::context::Context;
use crate::exchange::csv_export::Sheet;
use crate::exchange::{archive, as_text, dotenv};
use crate::files::{self, WalletFiles};
use crate::secrets::environment;
use crate::terminal::escape::{escape, escape_path};
use crate::terminal::{output, report};

const EXAMPLES: &str = "\
Examples:
  akt export secrets.akt --format json -o everything.json
  akt export secrets.akt --format csv -o logins.csv
  eval \"$(akt export secrets.akt --format env --prefix production)\"";

/// Write the entries out, unencrypted
///
/// Child wallets are left out, with a warning; export each with --child.
#[derive(clap::Args)]
#[command(override_usage = "akt export [OPTIONS] WALLET", after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet, unless -k names it
    #[arg(value_name = "OPERAND")]
    operands: Vec<OsString>,

    /// What to write [default: by the extension of --output, or else json]
    #[arg(long)]
    format: Option<Format>,

    /// Write to FILE, which only you can read, in place of standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,

    /// Export only this folder
    #[arg(long)]
    prefix: Option<OsString>,

    /// Replace FILE, and write CSV cells that a spreadsheet would run as formulas
    #[arg(short, long)]
    force: bool,

    #[command(flatten)]
    wallet: WalletArgs,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// Everything, for 'akt import'
    Json,
    /// Variables, for a shell to source
    Env,
    /// Logins, for other password managers
    Csv,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let path = args.wallet.only_wallet(&args.operands)?;
    let target = args
        .output
        .as_deref()
        .filter(|target| *target != "-" && *target != "/dev/stdout");
    let wallet = Session::open(context, &args.wallet, path)?.read()?;
    let Some(target) = target else {
        protect_stdout(&wallet)?;
        return buffered(output::Stdout, |out| write(&wallet, &args, out)).context("cannot export");
    };
    args.wallet.refuse_as_target(target.as_ref())?;
    let failed = || format!("cannot write '{}'", escape_path(target));
    if let Ok(existing) = rustix::fs::stat(target) {
        if !FileType::from_raw_mode(existing.st_mode).is_file() {
            let device = OpenOptions::new()
                .write(true)
                .open(target)
                .with_context(failed)?;
            return buffered(device, |out| write(&wallet, &args, out)).with_context(failed);
        }
        refuse_wallet(&wallet, &existing)?;
        ensure!(
            args.force,
            "'{}' exists already; --force replaces it",
            escape_path(target)
        );
    }
    let fill = |file: &File| {
        buffered(file, |out| write(&wallet, &args, out))?;
        Ok(file.sync_all()?)
    };
    files::write_private_file(target, WalletFiles::of(&wallet), fill).with_context(failed)
}

fn refuse_wallet(wallet: &Wallet, target: &Stat) -> Result<()> {
    ensure!(
        !WalletFiles::of(wallet).holds(target),
        "the output is the wallet itself; choose another file"
    );
    Ok(())
}

/// The shell makes the file of `> FILE` with the user's umask.
fn protect_stdout(wallet: &Wallet) -> Result<()> {
    let file = rustix::fs::fstat(io::stdout())?;
    if FileType::from_raw_mode(file.st_mode).is_file() {
        refuse_wallet(wallet, &file)?;
        if file.st_mode & 0o077 != 0 {
            rustix::fs::fchmod(io::stdout(), Mode::RUSR | Mode::WUSR)
                .context("cannot make the output file private; use -o")?;
        }
    }
    Ok(())
}

fn buffered<W: Write>(out: W, write: impl FnOnce(&mut BufWriter<W>) -> Result<()>) -> Result<()> {
    let mut out = BufWriter::with_capacity(1 << 16, out);
    let result = write(&mut out).and_then(|()| Ok(out.flush()?));
    out.into_parts().1.unwrap_or_default().zeroize();
    result
}

fn write(wallet: &Wallet, args: &Args, out: &mut (impl Write + Send)) -> Result<()> {
    let prefix = environment::prefix(args.prefix.as_deref());
    let entries = environment::entries_under(wallet, &prefix)?;
    let (children, entries): (Vec<_>, Vec<_>) = entries
        .into_iter()
        .partition(|entry| entry.kind() == Kind::Wallet);
    let children: Vec<_> = children.iter().map(|child| escape(child.name())).collect();
    for child in &children {
        report::warning(format_args!(
            "the child wallet '{child}' is left out; export it with --child"
        ));
    }
    let extension = args
        .output
        .as_ref()
        .and_then(|path| path.file_name()?.to_str()?.rsplit_once('.'));
    let implied =
        extension.and_then(|(_, extension)| clap::ValueEnum::from_str(extension, true).ok());
    match args.format.or(implied).unwrap_or(Format::Json) {
        Format::Json => archive::write(wallet, &entries, &children, out),
        Format::Csv => {
            let sheet = Sheet::collect(wallet, &entries)?;
            if !args.force {
                sheet.refuse_formulas()?;
            }
            sheet.write(out)
        }
        Format::Env => {
            for (variable, value) in environment::collect(wallet, &entries, &prefix)? {
                match as_text(&value) {
                    _ if environment::shell_evaluates(&variable) => {
                        report::warning(format_args!(
                            "{variable} is left out: a shell would run code in that variable"
                        ));
                    }
                    Some(text) => out.write_all(dotenv::line(&variable, text).as_bytes())?,
                    None => report::warning(format_args!(
                        "{variable} is left out: its value is not text"
                    )),
                }
            }
            Ok(())
        }
    }
}
