//! `akt password-add`

use std::ffi::OsString;

use anyhow::Result;

use crate::access::slots::NewSlotArgs;
use crate::access::unlock::{Opener, WalletArgs};
use crate::config::context::Context;

const EXAMPLES: &str = "\
Examples:
  akt password-add secrets.akt
  akt password-add secrets.akt --new-passkey backup
  akt password-add team.akt --gpg ops@example.org
  akt password-add team.akt --age ~/.ssh/id_ed25519.pub --age recipients.txt";

/// Add a password, or GPG or age recipients
///
/// A wallet takes up to seven passwords and 248 more recipients. Any one of them opens it, so it is
/// as weak as its weakest password. --gpg and --age may be repeated.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, override_usage = "akt password-add [OPTIONS] WALLET")]
pub(crate) struct Args {
    /// The wallet
    #[arg(value_name = "WALLET")]
    operands: Vec<OsString>,

    #[command(flatten)]
    new: NewSlotArgs,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let path = args.wallet.only_wallet(&args.operands)?;
    let opener = Opener::new(context, &args.wallet)?.needing_credential();
    let new = args.new.plan(context, &opener)?;
    let session = opener.open(path)?;
    let slots = session.slots()?;
    new.apply(&opener, &session, &slots, None).map(drop)
}
