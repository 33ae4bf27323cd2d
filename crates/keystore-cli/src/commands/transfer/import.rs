//! `akt import`

use std::ffi::OsString;
use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::Result;
use encoding_rs::Encoding;

use crate::access::unlock::{CreateArgs, Opener, WalletArgs};
use crate::config::context::Context;
use crate::exchange::placement::{Action, Placement};
use crate::exchange::{Batch, Columns, FileKeyArgs, Options, import, pass_store};
use crate::files::folder;
use crate::terminal::escape::{escape, escape_path};
use crate::terminal::usage::misuse;
use crate::terminal::{output, report};

const EXAMPLES: &str = "\
Examples:
  akt import secrets.akt Passwords.kdbx
  akt import secrets.akt passwords.csv --dry-run
  akt import secrets.akt sheet.csv --columns title=Site,password=Secret
  akt import secrets.akt .env --prefix production
  akt import secrets.akt --pass ~/.password-store";

/// Bring in secrets from another password manager, a .env file or an export
///
/// FILE may be a KeePass database or its XML; an export of 1Password (1PUX), Bitwarden, Dashlane,
/// Enpass, Proton Pass, Aegis, 2FAS, andOTP or akt; any CSV; a .env file; or a list of otpauth URIs.
/// '-' is standard input. An entry whose name is taken gets a number, as in 'mail (2)'.
#[derive(clap::Args)]
#[command(override_usage = "akt import [OPTIONS] WALLET FILE\n       akt import [OPTIONS] WALLET --pass DIR", after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet, unless -k names it, then the file to read
    #[arg(value_name = "OPERAND")]
    operands: Vec<OsString>,

    /// Read a store of the pass password manager, through gpg
    #[arg(long, value_name = "DIR")]
    pass: Option<PathBuf>,

    /// Put the entries in this folder
    #[arg(long)]
    prefix: Option<OsString>,

    /// List what would be done, and change nothing
    #[arg(short = 'n', long, conflicts_with = "create")]
    dry_run: bool,

    /// Replace entries that have the same name and another value
    #[arg(short, long)]
    force: bool,

    /// The file's encoding, such as windows-1251, if it is not Unicode or Windows-1252
    #[arg(long, value_name = "NAME", value_parser = parse_encoding, conflicts_with = "pass")]
    encoding: Option<&'static Encoding>,

    /// The columns of a CSV file: all in turn, as in title,-,password, or as FIELD=HEADER pairs
    #[arg(long, value_name = "LIST", value_parser = Columns::parse, conflicts_with = "pass")]
    #[arg(allow_hyphen_values = true)]
    columns: Option<Columns>,

    #[command(flatten)]
    file: FileKeyArgs,

    /// Allow FACTOR times the usual limit on its key derivation work
    #[arg(long, value_name = "FACTOR", help_heading = "The other file")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    file_kdf_limit: Option<u32>,

    #[command(flatten)]
    create: CreateArgs,

    #[command(flatten)]
    wallet: WalletArgs,
}

fn parse_encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or("use a name such as utf-8, windows-1251 or shift_jis")
}

pub(crate) fn run(context: &Context, mut args: Args) -> Result<()> {
    (args.wallet.other_variable).clone_from(&args.file.file_passenv);
    let (path, operands) = args.wallet.split(&args.operands)?;
    let source = match (operands, &args.pass) {
        ([file], None) => Path::new(file),
        ([], Some(store)) => store,
        _ => return Err(misuse("give one file to import, or --pass DIR")),
    };
    let opener =
        Opener::new(context, &args.wallet)?.stdin_is_data(source == "-" || source == "/dev/stdin");
    let session = opener.open_or_create(path, &args.create)?;
    let mut batch = if args.pass.is_some() {
        pass_store::read(source, |file| {
            Ok(opener.gpg().decrypt_file(File::open(file)?)?)
        })?
    } else {
        let password = |what: &str| {
            let question = format!("Enter password for the {what} '{}'", escape_path(source));
            args.file.password(what, || opener.prompt().ask(&question))
        };
        let options = Options {
            encoding: args.encoding,
            columns: args.columns.as_ref(),
            keys: args
                .file
                .keys(&password, args.file_kdf_limit.unwrap_or(1))?,
        };
        import::read(source, &options)?
    };
    let prefix = folder::prefix(args.prefix.as_deref());
    import::add_prefix(&mut batch, &prefix);
    let placements = if args.dry_run {
        batch.columns.iter().for_each(report::note);
        import::plan(&session.read()?, &mut batch, args.force)?
    } else {
        import::commit(&session, &mut batch, &prefix, args.force)?
    };
    summarize(&batch, &placements, args.dry_run)
}

fn summarize(batch: &Batch, placements: &[Placement], dry_run: bool) -> Result<()> {
    batch.notes.iter().for_each(report::warning);
    for (item, Placement { name, action }) in batch.items.iter().zip(placements) {
        let is_renamed = *name != item.name;
        let (name, wanted) = (escape(name), escape(&item.name));
        match action {
            Action::Add if is_renamed => {
                output::print_line(format!("add {name}, because '{wanted}' is taken"))?
            }
            Action::Add if dry_run => output::print_line(format!("add {name}"))?,
            Action::Replace => output::print_line(format!("replace {name}"))?,
            Action::Add | Action::Keep => {}
        }
    }
    let count = |action| {
        placements
            .iter()
            .filter(|placed| placed.action == action)
            .count()
    };
    let [added, replaced, kept] = [Action::Add, Action::Replace, Action::Keep].map(count);
    let totals = format!(
        "{}: {added} added, {replaced} replaced, {kept} already there",
        batch.format
    );
    output::print_totals(totals, dry_run)
}
