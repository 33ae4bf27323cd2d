//! `akt rekey`

use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::Result;

use crate::access::slots::{OuterKeyArg, Planner, Recipients};
use crate::access::unlock::{
    KdfArgs, Opener, OtherPasswordArgs, WalletArgs, read_or_generate_wallet_key,
};
use crate::config::context::Context;
use crate::sync;
use crate::terminal::report;

const EXAMPLES: &str = "\
Examples:
  akt rekey secrets.akt
  akt rekey secrets.akt --passfile mine --other-passfile spare --child-passfile work
  akt rekey team.akt --gpg ops@example.org --gpg audit@example.org";

/// Encrypt everything again under new keys
///
/// Do this for a wallet that the Ada tool made, and after removing someone's slot. The change is
/// atomic. Passwords and recipients stay, so it asks for the passwords of the other slots and
/// of the children. A GPG recipient whose record is not authenticated, as in a wallet from the Ada
/// tool, must be confirmed on a terminal or named with --gpg.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, override_usage = "akt rekey [OPTIONS] WALLET")]
pub(crate) struct Args {
    /// The wallet
    #[arg(value_name = "WALLET")]
    operands: Vec<OsString>,

    /// Drop the slots that cannot be carried over, and leave locked children under their old keys
    #[arg(short, long)]
    force: bool,

    /// Keep this GPG recipient even if its record is not authenticated; repeatable
    #[arg(short, long, visible_alias = "keep-gpg", value_name = "RECIPIENT")]
    #[arg(allow_hyphen_values = true)]
    gpg: Vec<String>,

    /// Keep this age recipient, or those in this file, even if its slot has lapsed; repeatable
    #[arg(long, value_name = "RECIPIENT")]
    age: Vec<OsString>,

    #[command(flatten)]
    other_passwords: OtherPasswordArgs,

    #[command(flatten)]
    kdf: KdfArgs,

    /// Make passwords need this key file from now on; it is generated if it is missing
    #[arg(long, value_name = "FILE", conflicts_with_all = ["drop_wallet_key", "children"])]
    new_wallet_key_file: Option<PathBuf>,

    #[command(flatten)]
    outer_key: OuterKeyArg,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let path = args.wallet.only_wallet(&args.operands)?;
    let opener = Opener::new(context, &args.wallet)?
        .needing_credential()
        .visiting_children();
    let planner = Planner::new(
        &opener,
        args.other_passwords.read()?,
        Recipients::named(&opener, ("--gpg", &args.gpg), &args.age)?,
        args.kdf.chosen()?,
        args.force,
    );
    let session = opener.open(path)?;
    let plan = planner.plan(session.clone())?;
    let outer_key = match &args.new_wallet_key_file {
        Some(file) => Some(read_or_generate_wallet_key(file)?),
        None => plan.outer_key(&opener, args.outer_key)?,
    };
    sync::note_present_key(&session)?;
    let keys = plan.carry_out(&opener, outer_key)?;
    if let Err(error) = sync::keep_former_keys(&session, &keys) {
        report::warning(format_args!(
            "the next sync may ask for the old credential: {error:#}"
        ));
    }
    Ok(())
}
