//! `akt verify`

use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::{Result, anyhow};
use serde::Serialize;

use crate::access::unlock::{Effort, Opener, WalletArgs};
use crate::config::context::Context;
use crate::repair::findings::Findings;
use crate::repair::mending::{Consent, Mended};
use crate::sync::remote::Remote;
use crate::sync::{Keychain, Link, OtherCredentials};
use crate::terminal::{json, output, report};

const EXAMPLES: &str = "\
Examples:
  akt verify papers.akt
  akt verify papers.akt --json --child-passfile work.txt
  akt verify papers.akt --repair --from backup.akt";

/// Check every block of a wallet, and mend it
///
/// Each damaged entry is named, and the exit status is then 1. The wallet is not changed without
/// --repair or --accept. A child wallet is checked too if a --child-... option or akt-agent unlocks it.
#[derive(clap::Args)]
#[command(override_usage = "akt verify [OPTIONS] WALLET", after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet, unless -k names it
    #[arg(value_name = "WALLET", value_hint = clap::ValueHint::FilePath)]
    operands: Vec<OsString>,

    /// Print a JSON object
    #[arg(long)]
    json: bool,

    /// First mend damaged and stale blocks from their spares
    #[arg(long)]
    repair: bool,

    /// Take damaged values from this copy or remote, where they are provably the same
    #[arg(long, value_name = "COPY", requires = "repair", value_hint = clap::ValueHint::FilePath)]
    from: Option<PathBuf>,

    /// Give up sync's damaged records, and the blocks that nothing accounts for; salvage those first
    #[arg(long, requires = "repair")]
    force: bool,

    /// Repair, and accept what another tool wrote, which the setting 'strict' refuses
    #[arg(long)]
    accept: bool,

    #[command(flatten)]
    wallet: WalletArgs,
}

#[derive(Serialize)]
struct Outcome<'a> {
    #[serde(flatten)]
    findings: &'a Findings,
    #[serde(flatten)]
    mended: &'a Option<Mended>,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let path = args.wallet.only_wallet(&args.operands)?;
    let opener = Opener::new(context, &args.wallet)?.tolerant();
    let session = opener.open(path)?;
    let open_copy = |copy: PathBuf| match Remote::is_meant_by(copy.as_os_str()) {
        true => {
            let keys = Keychain::new(&opener, path, OtherCredentials::default(), Effort::Asking);
            Link::of_wallet(keys, &session, Some(copy.as_os_str()), false)?.copy_of(&session, &copy)
        }
        false => opener.open_copy(&session, &copy),
    };
    let copy = args.from.map(open_copy).transpose()?;
    let consent = Consent {
        accept: args.accept,
        force: args.force,
    };
    let mend = || Mended::of(&opener, &session, copy.as_ref(), consent);
    let mended = &(args.repair || args.accept).then(mend).transpose()?;
    let findings = &Findings::of(&opener, &session)?;

    let printed = output::print(if args.json {
        json::render(&Outcome { findings, mended })?
    } else {
        mended.iter().map(Mended::rows).collect::<String>() + &findings.rows()
    });
    let title = session.title();
    if !findings.sound {
        let remedy = findings.remedy();
        report::failure(anyhow!(
            "the keystore file is corrupted: {title} is damaged; {remedy}"
        ));
    } else if opener.is_strict() && !findings.is_authenticated() {
        report::failure(anyhow!(
            "{title} was last written by another tool; the setting 'strict' refuses that until you add --accept"
        ));
    }
    printed
}
