//! `akt export`

use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::path::PathBuf;

use anyhow::Result;

use crate::access::unlock::{Opener, WalletArgs};
use crate::config::context::Context;
use crate::exchange::FileKeyArgs;
use crate::exchange::export::{self, Format};
use crate::files::folder;
use crate::files::private_output::{self, Sink};
use crate::system::mount_table::check_outside_its_mount;
use crate::terminal::question;
use crate::terminal::usage::misuse;

const EXAMPLES: &str = "\
Examples:
  akt export secrets.akt -o Passwords.kdbx
  akt export secrets.akt --format json -o everything.json
  akt export secrets.akt --format csv -o logins.csv
  eval \"$(akt export secrets.akt --format env --prefix production)\"";

/// Write the entries out, as a KeePass database or unencrypted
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
    file: FileKeyArgs,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, mut args: Args) -> Result<()> {
    (args.wallet.other_variable).clone_from(&args.file.file_passenv);
    let path = args.wallet.only_wallet(&args.operands)?;
    let target = args
        .output
        .as_deref()
        .filter(|target| *target != "-" && *target != "/dev/stdout");
    let implied = args.output.as_deref().and_then(Format::implied_by);
    let format = args.format.or(implied).unwrap_or(Format::Json);
    let is_encrypted = format == Format::Kdbx;
    if args.file.is_given() && !is_encrypted {
        return Err(misuse(
            "only --format kdbx is encrypted, and takes a password or a key file",
        ));
    }
    // For akt 0.1 the name meant nothing, so such a script's next line of input is no password.
    if is_encrypted && args.format.is_none() && !args.file.is_given() && !question::has_person() {
        return Err(misuse(
            "that name asks for a KeePass database; give its password with --file-passfile, or choose with --format",
        ));
    }
    if is_encrypted && target.is_none() && io::stdout().is_terminal() {
        return Err(misuse(
            "a KeePass database is not text; name its file with -o",
        ));
    }
    (target.iter()).try_for_each(|it| check_outside_its_mount(path, it))?;
    args.file.refuse_as_key(path)?;
    let opener = Opener::new(context, &args.wallet)?;
    let session = opener.open(path)?;
    // Asked for before the wallet is locked.
    let ask = || {
        opener
            .prompt()
            .ask_new("New password for the KeePass database")
    };
    let password = match is_encrypted && cfg!(feature = "kdbx") {
        true => args.file.password("KeePass database", ask)?,
        false => None,
    };
    let password = |_: &str| Ok(password.clone());
    let keys = args.file.keys(&password, 1)?;
    let wallet = session.read()?;
    let prefix = folder::prefix(args.prefix.as_deref());
    let write =
        |out: &mut Sink<'_>| export::write(&wallet, &prefix, format, args.force, &keys, out);
    let Some(target) = target else {
        return private_output::to_stdout(&wallet, write);
    };
    args.wallet.refuse_as_target(target.as_ref())?;
    args.file.refuse_as_target(target)?;
    private_output::to_file(&wallet, target, args.force, write)
}
