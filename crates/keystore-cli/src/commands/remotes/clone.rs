//! `akt clone`

use std::ffi::OsString;
use std::path::Path;

use anyhow::{Result, ensure};

use super::outcome;
use crate::access::unlock::{Effort, Opener, WalletArgs};
use crate::config::context::Context;
use crate::sync::{Choices, Keychain, Link, OtherCredentials, Outcome};
use crate::terminal::escape::escape_path;
use crate::terminal::report;
use crate::terminal::usage::misuse;

const EXAMPLES: &str = "\
Examples:
  akt clone /media/disk/akt secrets.akt
  akt clone --snapshot 12-9f3c51aa s3://bucket/secrets old.akt
  akt clone --data-only s3://bucket/papers papers.akt";

/// Make a wallet from a remote
///
/// It takes any credential that opens the wallet, and 'akt sync' then remembers the remote. The
/// wallet appears whole or not at all.
#[derive(clap::Args)]
#[command(override_usage = "akt clone [OPTIONS] REMOTE WALLET", after_help = EXAMPLES)]
pub(crate) struct Args {
    /// A directory, s3://BUCKET/PREFIX or rclone:NAME:PATH
    #[arg(value_hint = clap::ValueHint::DirPath)]
    remote: OsString,

    /// The wallet to make, unless -k names it
    #[arg(value_name = "WALLET", value_hint = clap::ValueHint::FilePath)]
    operands: Vec<OsString>,

    /// Restore this snapshot, as 'akt sync --list' names it, and do not remember the remote
    #[arg(long, value_name = "ID")]
    snapshot: Option<String>,

    /// Restore only the data files that the wallet file WALLET lacks
    #[arg(long)]
    data_only: bool,

    /// Replace data files that exist
    #[arg(short, long, requires = "data_only")]
    force: bool,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    if args.operands.is_empty() && !args.wallet.names_wallet() {
        return Err(misuse("missing the name of the wallet to make"));
    }
    let path: &Path = args.wallet.only_wallet(&args.operands)?;
    if args.wallet.names_child() {
        return Err(misuse(
            "a wallet is cloned with all its children; leave out --child",
        ));
    }
    let opener = Opener::new(context, &args.wallet)?.visiting_children();
    let keys = Keychain::new(&opener, path, OtherCredentials::default(), Effort::Asking);
    let snapshot = args.snapshot.as_deref();
    if args.data_only {
        let session = opener.open(path)?;
        let mut link = Link::of_wallet(keys, &session, Some(&args.remote), false)?;
        return link.clone_data(&session, snapshot, args.force);
    }
    ensure!(
        path.symlink_metadata().is_err(),
        "'{}' exists; choose another name, or bring it up to date with 'akt sync'",
        escape_path(path)
    );
    let mut link = Link::of_remote(keys, &args.remote, snapshot)?;
    let Some(mut session) = link.clone_wallet(snapshot)? else {
        return Ok(());
    };
    let mut done = Outcome::default();
    let result = link.sync(&mut session, &Choices::default(), &mut done);
    if result.is_err() || !done.left.is_empty() {
        report::note("the wallet is made, but lacks some of the remote's changes");
    }
    outcome::report(done, result)
}
