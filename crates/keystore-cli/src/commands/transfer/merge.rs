//! `akt merge`

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use crate::access::unlock::{Opener, WalletArgs};
use crate::config::context::Context;
use crate::sync::merge::{Job, Plan, Summary};
use crate::system::file_identity::is_same_file;
use crate::terminal::escape::escape_path;
use crate::terminal::report;
use crate::terminal::usage::misuse;

const EXAMPLES: &str = "\
Examples:
  akt merge secrets.akt 'secrets (conflicted copy).akt'
  git config merge.akt.driver 'akt merge %A %B --base %O'";

/// Bring the changes of another copy into a wallet
///
/// Only WALLET is written. When both copies changed an entry, the other copy's value is stored as
/// NAME.conflict. Nothing is deleted without --base. The exit status is 1 if something could not be
/// merged: a damaged entry, or a child wallet that was not unlocked.
#[derive(clap::Args)]
#[command(override_usage = "akt merge [OPTIONS] WALLET OTHER", after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet, unless -k names it, then the other copy
    #[arg(value_name = "OPERAND")]
    operands: Vec<OsString>,

    /// The wallet as it was before the copies diverged
    #[arg(long, value_name = "ANCESTOR")]
    base: Option<PathBuf>,

    /// List what would be done, and change nothing
    #[arg(short = 'n', long)]
    dry_run: bool,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let (path, [other]) = args.wallet.split(&args.operands)? else {
        return Err(misuse("merge takes the wallet and one other copy"));
    };
    let other = Path::new(other);
    // git passes an empty file when both branches added the wallet.
    let base = args
        .base
        .as_deref()
        .filter(|base| !fs::metadata(base).is_ok_and(|file| file.len() == 0));
    for copy in [other].into_iter().chain(base) {
        ensure!(
            !is_same_file(copy, path),
            "'{}' is the wallet itself; name another copy",
            escape_path(copy)
        );
    }
    let opener = Opener::new(context, &args.wallet)?.visiting_children();
    let job = Job::open(&opener, path, other, base)?;
    let is_synced = base.is_some() && job.is_of_synced_copies()?;
    let outcome = job.run(args.dry_run)?;
    if is_synced && outcome.plans().any(Plan::gives_up_a_value) {
        report::warning(
            "to 'akt sync', what this merge deletes or replaces is your own change; sync both copies now, or it is made again if the other one undoes it",
        );
    }
    if outcome.plans().any(|plan| plan.slots_differ) {
        report::warning(
            "passwords and GPG keys are not merged, and the other copy's differ; if one was removed or the wallet was rekeyed there, do the same here",
        );
    }
    Summary::tell(outcome).print(args.dry_run)
}
