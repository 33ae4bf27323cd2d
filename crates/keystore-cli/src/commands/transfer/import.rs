//! `akt import`

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, ensure};
use encoding_rs::Encoding;
use keystore_core::{FileInfo, Kind, Transaction};
use zeroize::Zeroizing;

use crate::access::unlock::{CreateArgs, Opener, WalletArgs};
use crate::config::context::Context;
use crate::exchange::placement::{self, Action, Placement};
use crate::exchange::{self, Batch, pass_store};
use crate::secrets::{environment, otp};
use crate::terminal::escape::{escape, escape_path};
use crate::terminal::usage::misuse;
use crate::terminal::{output, report};

const EXAMPLES: &str = "\
Examples:
  akt import secrets.akt passwords.csv --dry-run
  akt import secrets.akt .env --prefix production
  akt import secrets.akt --pass ~/.password-store";

const MAX_TEXT: u64 = 64 << 20;
/// Our own export can hold large files.
const MAX_JSON: u64 = 2 << 30;

/// Bring in secrets from another password manager, a .env file or an export
///
/// FILE may be CSV from a password manager or a browser, JSON from Bitwarden or from 'akt export',
/// a .env file, or a list of otpauth URIs; '-' is standard input. Everything is imported, or nothing.
/// An entry whose name is taken gets a number, as in 'mail (2)'.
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

    #[command(flatten)]
    create: CreateArgs,

    #[command(flatten)]
    wallet: WalletArgs,
}

fn parse_encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or("use a name such as utf-8, windows-1251 or shift_jis")
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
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
        let batch = read_file(source).and_then(|bytes| exchange::read(bytes, args.encoding));
        batch.with_context(|| format!("cannot import '{}'", escape_path(source)))?
    };
    let prefix = environment::prefix(args.prefix.as_deref());
    // Under another name, `akt otp` would not find an account.
    for item in batch
        .items
        .iter_mut()
        .filter(|item| !item.name.starts_with(otp::ENTRY_PREFIX.as_bytes()))
    {
        item.name.splice(..0, prefix.iter().copied());
    }
    let placements = if args.dry_run {
        placement::place(&session.read()?, &batch.items, args.force)?
    } else {
        let mut transaction = session.write()?.into_transaction()?;
        let placements = placement::place(&transaction, &batch.items, args.force)?;
        store(&mut transaction, &placements, &prefix)?;
        transaction.commit()?;
        placements
    };
    summarize(&batch, &placements, args.dry_run)
}

fn read_file(path: &Path) -> Result<Zeroizing<Vec<u8>>> {
    ensure!(
        !path.is_dir(),
        "it is a directory; use --pass for a pass store, or 'akt store' for any other"
    );
    let is_wallet = path.is_file() && FileInfo::read(path).is_ok();
    ensure!(
        !is_wallet,
        "it is a wallet; 'akt merge' brings in its entries"
    );
    let file = if path == "-" {
        io::stdin().as_fd().try_clone_to_owned()?.into()
    } else {
        File::open(path)?
    };
    let size = file.metadata()?.len();
    let mut bytes = Zeroizing::new(Vec::with_capacity(1 << 20));
    (&file).take(64).read_to_end(&mut bytes)?;
    let is_json = bytes.iter().find(|byte| byte.is_ascii_graphic()) == Some(&b'{');
    let limit = if is_json { MAX_JSON } else { MAX_TEXT };
    let too_large = || {
        format!(
            "it is larger than {} MiB; 'akt store' and 'akt merge' have no such limit",
            limit >> 20
        )
    };
    ensure!(size <= limit, too_large());
    bytes.try_reserve_exact(usize::try_from(size)?)?;
    (&file).take(limit).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= limit, too_large());
    Ok(bytes)
}

fn store(
    transaction: &mut Transaction<'_>,
    placements: &[Placement<'_>],
    prefix: &[u8],
) -> Result<()> {
    for placed in placements
        .iter()
        .filter(|placed| placed.action != Action::Keep)
    {
        transaction.put(
            &placed.name,
            placed.item.metadata,
            placed.item.value.as_slice(),
        )?;
    }
    // Files, unlike strings, need an entry for each directory above them.
    if placements
        .iter()
        .any(|placed| matches!(placed.item.kind, Kind::File | Kind::Directory))
    {
        for end in (1..prefix.len()).filter(|&end| prefix[end] == b'/') {
            if !transaction.contains(&prefix[..end]) {
                transaction.put(&prefix[..end], Kind::Directory, io::empty())?;
            }
        }
    }
    Ok(())
}

fn summarize(batch: &Batch, placements: &[Placement<'_>], dry_run: bool) -> Result<()> {
    batch.notes.iter().for_each(report::warning);
    for Placement { item, name, action } in placements {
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
    let end = if dry_run {
        " (dry run: nothing was changed)"
    } else {
        ""
    };
    output::print_line(format!(
        "{}: {added} added, {replaced} replaced, {kept} already there{end}",
        batch.format
    ))
}
