//! `akt password-set`

use std::ffi::OsString;

use anyhow::{Context as _, Result, ensure};

use crate::access::keyring;
use crate::access::slots::{self, NewSlotArgs};
use crate::access::unlock::{Opener, Protection, WalletArgs, is_password_slot};
use crate::config::context::Context;

const EXAMPLES: &str = "\
Examples:
  akt password-set secrets.akt
  akt password-set secrets.akt --kdf argon2id";

/// Change the password that opens the wallet
///
/// The old password still opens older copies of the file, and they hold the same keys. If it has
/// leaked, run 'akt rekey' as well.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, override_usage = "akt password-set [OPTIONS] WALLET")]
pub(crate) struct Args {
    /// The wallet
    #[arg(value_name = "WALLET")]
    operands: Vec<OsString>,

    /// Replace this slot, not the one that was unlocked
    #[arg(short, long, value_name = "NUMBER", value_parser = slots::parse_number)]
    slot: Option<u8>,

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
    let in_use = session.keys().slot();
    let replaced = slots::find(&slots, args.slot.unwrap_or(in_use))?;
    ensure!(
        args.slot.is_some() || is_password_slot(replaced) || !new.is_password(),
        "the wallet was opened with a GPG key or an age identity, so no password is in use; give the old password, \
         or name a slot with --slot, or use 'akt password-add'"
    );
    let protection = new.apply(&opener, &session, &slots, Some(replaced))?;
    if let Some(Protection::Password(password, _)) = protection
        && args.wallet.uses_keyring()
        && replaced.number() == in_use
        && !session.is_child()
    {
        keyring::store(path, &password)
            .context("the password was changed, but the keyring has the old one")?;
    }
    Ok(())
}
