//! `akt list`

use std::ffi::OsString;
use std::fmt::Write;

use anyhow::Result;
use keystore_core::{Entry, Kind};

use crate::access::unlock::{Session, WalletArgs};
use crate::config::context::Context;
use crate::secrets::search;
use crate::terminal::escape::escape;
use crate::terminal::time::utc;
use crate::terminal::usage::misuse;
use crate::terminal::{hints, json, output, tree};

const EXAMPLES: &str = "\
Examples:
  akt list secrets.akt
  akt list --tree bank
  akt list secrets.akt 'papers/*.pdf' --json";

/// A longer name pushes its own row out of line, and not all the others.
const MAX_NAME_WIDTH: usize = 72;

/// List the entries
///
/// Each row has the name, the size in bytes, the number of blocks, the time of creation in UTC,
/// and the kind. PATTERN keeps the names that hold it, or that match it whole with *, ? and [...]
/// as wildcards. It ignores case.
#[derive(clap::Args)]
#[command(override_usage = "akt list [OPTIONS] WALLET [PATTERN]", after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet, unless -k names it, then the pattern
    #[arg(value_name = "OPERAND")]
    operands: Vec<OsString>,

    /// Print a JSON array, with an object for each entry
    #[arg(long)]
    json: bool,

    /// Print only the names, one on each line
    #[arg(long, conflicts_with = "json")]
    names: bool,

    /// Draw the names as a tree of folders
    #[arg(long, conflicts_with_all = ["json", "names"])]
    tree: bool,

    #[command(flatten)]
    wallet: WalletArgs,
}

#[derive(serde::Serialize)]
struct Row<'a> {
    #[serde(flatten)]
    name: json::Name<&'a [u8]>,
    kind: String,
    size: u64,
    fragments: u64,
    created: u64,
    updated: u64,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let (path, pattern) = match args.wallet.split(&args.operands)? {
        (path, []) => (path, None),
        (path, [pattern]) => (path, Some(pattern)),
        _ => {
            return Err(misuse(
                "too many operands; quote a pattern that has wildcards",
            ));
        }
    };
    let wallet = Session::open(context, &args.wallet, path)?.read()?;
    let mut entries = wallet.list();
    if let Some(pattern) = pattern {
        entries.retain(search::matcher(pattern));
    }
    let text = if args.json {
        json::render(&entries.iter().map(row).collect::<Vec<_>>())?
    } else if args.names {
        entries.iter().map(|it| escape(it.name()) + "\n").collect()
    } else if args.tree {
        tree::draw(
            entries
                .iter()
                .map(|it| (it.name(), it.kind() == Kind::Directory)),
        )
    } else {
        table(&entries)?
    };
    hints::sample_for_unsealed(&wallet);
    // A pager must not keep writers waiting.
    drop(wallet);
    output::print(text)
}

fn row<'a>(entry: &'a Entry) -> Row<'a> {
    Row {
        name: json::Name(entry.name()),
        kind: entry.kind().to_string(),
        size: entry.size(),
        fragments: entry.fragments(),
        created: entry.created(),
        updated: entry.updated(),
    }
}

fn table(entries: &[Entry]) -> Result<String> {
    let names: Vec<_> = entries.iter().map(|entry| escape(entry.name())).collect();
    let Some(width) = names.iter().map(|name| name.chars().count()).max() else {
        return Ok(String::new());
    };
    let width = width.clamp("Name".len(), MAX_NAME_WIDTH);
    let mut text = format!(
        "{:width$} {:>11} {:>7} {:19} Kind\n",
        "Name", "Size", "Block", "Date"
    );
    for (name, entry) in names.iter().zip(entries) {
        let (size, blocks, kind) = (entry.size(), entry.fragments(), entry.kind());
        let date = utc(entry.created());
        writeln!(text, "{name:width$} {size:>11} {blocks:>7} {date} {kind}")?;
    }
    Ok(text)
}
