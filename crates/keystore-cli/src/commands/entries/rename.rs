//! `akt rename`

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;

use anyhow::{Result, ensure};
use keystore_core::{Entry, Kind, Wallet};

use crate::access::unlock::{Session, WalletArgs};
use crate::config::context::Context;
use crate::files;
use crate::terminal::escape::escape;
use crate::terminal::hints;
use crate::terminal::usage::misuse;

const EXAMPLES: &str = "\
Examples:
  akt rename secrets.akt pin bank/pin
  akt rename secrets.akt papers archive/papers";

/// Give an entry another name
///
/// A directory takes all that it holds along. Nothing is replaced: if a new name is taken,
/// nothing is renamed.
#[derive(clap::Args)]
#[command(override_usage = "akt rename [OPTIONS] WALLET OLD NEW", after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet, unless -k names it, then the old name and the new one
    #[arg(value_name = "OPERAND")]
    operands: Vec<OsString>,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let (path, [old, new]) = args.wallet.split(&args.operands)? else {
        return Err(misuse("give the old name and the new name"));
    };
    let mut wallet = Session::open(context, &args.wallet, path)?.write()?;
    let old = files::meant(&wallet, old.as_bytes());
    let new = &full_name(old, new.as_bytes());
    ensure!(!new.is_empty(), "the new name is empty");
    let moving = moving(&wallet, old, new)?;

    refuse_clash(&wallet, old, new)?;

    let mut transaction = wallet.transaction()?;
    for (name, _) in &moving {
        let renamed = [new, &name[old.len()..]].concat();
        ensure!(
            !transaction.contains(&renamed),
            "value '{}' exists already; remove it first, or choose another name",
            escape(&renamed)
        );
        transaction.rename(name, renamed)?;
    }
    if (moving.iter()).any(|(_, kind)| matches!(kind, Kind::File | Kind::Directory)) {
        files::add_parents(&mut transaction, new)?;
    }
    Ok(transaction.commit()?)
}

/// A value that is also a directory cannot be extracted.
fn refuse_clash(wallet: &Wallet, old: &[u8], new: &[u8]) -> Result<()> {
    let shown = escape(new);
    let holds_others = || {
        files::subtree(&wallet.list(), new)
            .iter()
            .any(|entry| ![old, new].contains(&entry.name()))
    };
    ensure!(
        !(files::is_value(wallet, old) && holds_others()),
        "'{shown}' is a directory in the wallet; name '{shown}/' to move into it"
    );
    let mut parents = (1..new.len())
        .filter(|&end| new[end] == b'/')
        .map(|end| &new[..end]);
    parents.try_for_each(|parent| {
        if parent == old {
            Ok(())
        } else {
            files::check_replaceable(wallet, parent, true)
        }
    })
}

/// As with `mv`, a new name that ends in a slash is a directory to move into.
fn full_name(old: &[u8], new: &[u8]) -> Vec<u8> {
    let leaf = old.rsplit(|&byte| byte == b'/').next();
    [
        new,
        leaf.filter(|_| new.ends_with(b"/")).unwrap_or_default(),
    ]
    .concat()
}

/// The entries that get a new name, each of which starts with `old`.
fn moving(wallet: &Wallet, old: &[u8], new: &[u8]) -> Result<Vec<(Vec<u8>, Kind)>> {
    let describe = |entry: &Entry| (entry.name().to_vec(), entry.kind());
    if files::is_value(wallet, old) {
        return Ok(vec![describe(&wallet.entry(old)?)]);
    }
    let all = wallet.list();
    let entries = files::subtree(&all, old);
    ensure!(!entries.is_empty(), hints::not_found(wallet, old));
    let inside = new
        .strip_prefix(old)
        .is_some_and(|rest| rest.starts_with(b"/"));
    ensure!(!inside, "cannot move '{}' into itself", escape(old));
    Ok(entries.into_iter().map(describe).collect())
}
