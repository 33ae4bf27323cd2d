//! `akt remove`

use std::collections::{BTreeMap, HashSet};
use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;

use anyhow::{Result, ensure};
use keystore_core::{Entry, Kind, Wallet};

use crate::access::unlock::{Session, WalletArgs};
use crate::config::context::Context;
use crate::files;
use crate::terminal::escape::escape;
use crate::terminal::usage::misuse;
use crate::terminal::{hints, report};

const EXAMPLES: &str = "\
Examples:
  akt remove secrets.akt old/pin old/token
  akt remove -r secrets.akt papers/2019";

/// Remove entries and wipe their data
///
/// A name that is missing is reported, the others are still removed, and the exit status is 1.
#[derive(clap::Args)]
#[command(override_usage = "akt remove [OPTIONS] WALLET NAME...", after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet, unless -k names it, then the names of the entries
    #[arg(value_name = "OPERAND")]
    operands: Vec<OsString>,

    /// Also remove everything under NAME/
    #[arg(short, long)]
    recursive: bool,

    /// Allow removing a child wallet, with all that it holds
    #[arg(short, long)]
    force: bool,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let (path, names) = args.wallet.split(&args.operands)?;
    if names.is_empty() {
        return Err(misuse("missing the name of an entry"));
    }
    let mut wallet = Session::open(context, &args.wallet, path)?.write()?;
    let doomed = select(&wallet, names, &args)?;
    let mut transaction = wallet.transaction()?;
    for (name, kind) in doomed {
        log::info!("removing '{}'", escape(&name));
        match kind {
            Kind::Wallet => transaction.remove_child(name)?,
            _ => transaction.remove(name)?,
        }
    }
    Ok(transaction.commit()?)
}

/// The entries to remove. A refusal stops the whole command.
fn select(wallet: &Wallet, names: &[OsString], args: &Args) -> Result<BTreeMap<Vec<u8>, Kind>> {
    let names = names
        .iter()
        .map(|name| files::meant(wallet, name.as_bytes()));
    let named: HashSet<_> = names.clone().collect();
    let all = wallet.list();
    let mut doomed = BTreeMap::new();
    for name in names {
        let mut entries = files::subtree(&all, name);
        if entries.is_empty() {
            report::failure(hints::not_found(wallet, name));
        } else if !args.recursive {
            let is_named = |entry: &&Entry| named.contains(entry.name());
            ensure!(
                files::is_value(wallet, name) || entries.iter().all(is_named),
                "'{}' is a directory that is not empty; add -r to remove all that it holds",
                escape(name)
            );
            entries.retain(is_named);
        }
        for entry in entries {
            ensure!(
                args.force || entry.kind() != Kind::Wallet,
                "'{}' is a child wallet; add --force to remove it with all that it holds",
                escape(entry.name())
            );
            doomed.insert(entry.name().to_vec(), entry.kind());
        }
    }
    Ok(doomed)
}
