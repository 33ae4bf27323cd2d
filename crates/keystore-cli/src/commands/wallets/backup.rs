//! `akt backup`

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, anyhow};
use keystore_core::{Backup, Error};

use crate::access::unlock::{Opener, WalletArgs};
use crate::config::context::Context;
use crate::repair::findings::Findings;
use crate::system::mount_table::check_outside_its_mount;
use crate::terminal::escape::escape_path;
use crate::terminal::progress::Progress;
use crate::terminal::usage::misuse;

const EXAMPLES: &str = "\
Examples:
  akt backup papers.akt /media/disk/papers.akt
  akt backup --force papers.akt /media/disk/papers.akt";

/// Make a verified copy of a wallet
///
/// The copy has the wallet's last saved state, its children and its data files, and appears whole
/// or not at all. Other commands may run meanwhile, and the wallet may be mounted. A wallet that has
/// a damaged value is refused. A child is checked if a --child-... option or akt-agent unlocks it.
#[derive(clap::Args)]
#[command(override_usage = "akt backup [OPTIONS] WALLET COPY", after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet, unless -k names it, then the copy to make
    #[arg(value_name = "OPERAND", value_hint = clap::ValueHint::FilePath)]
    operands: Vec<OsString>,

    /// Replace COPY if it exists; data files are never replaced
    #[arg(short, long)]
    force: bool,

    /// Put the copy's data files in DIR [default: COPY without its extension]
    #[arg(long, value_name = "DIR", value_hint = clap::ValueHint::DirPath)]
    copy_data_path: Option<PathBuf>,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let (path, [copy]) = args.wallet.split(&args.operands)? else {
        return Err(misuse("give the wallet and the name of its copy"));
    };
    check_outside_its_mount(path, copy.as_ref())?;
    args.wallet.refuse_as_target(copy.as_ref())?;
    let opener = Opener::new(context, &args.wallet)?.visiting_children();
    let session = opener.open(path)?;
    let backup = Backup::new(copy).replace(args.force);
    let backup = args.copy_data_path.iter().fold(backup, Backup::data_dir);
    let copy_all = || {
        Findings::require_whole_children(&opener, &session)?;
        let mut wallet = session.read()?;
        Progress::over_all_values("Verifying the copy", &mut wallet);
        wallet
            .back_up(backup)
            .map_err(|error| explain(error, copy.as_ref()))
    };
    copy_all()
        .map(drop)
        .with_context(|| format!("cannot make '{}'", escape_path(copy)))
}

fn explain(error: Error, copy: &Path) -> anyhow::Error {
    match &error {
        Error::WalletExists { path, .. } if path == copy => {
            anyhow!("{error}; choose another name, or replace it with --force")
        }
        Error::WalletExists { .. } => anyhow!(
            "{error}; a split wallet's copy needs a directory of its own for its data files, \
             so choose another name or use --copy-data-path"
        ),
        _ => error.into(),
    }
}
