//! `akt password-remove`

use std::ffi::OsString;

use anyhow::{Result, ensure};
use keystore_core::SlotChanges;

use crate::access::slots;
use crate::access::unlock::{Opener, WalletArgs, is_password_slot};
use crate::config::context::Context;
use crate::terminal::report;

const EXAMPLES: &str = "\
Examples:
  akt password-remove secrets.akt
  akt password-remove secrets.akt --slot 2
  akt password-remove team.akt --gpg intern@example.org && akt rekey team.akt";

/// Remove a password or a recipient
///
/// Without an option, the password that is given goes. Whoever has had a slot may have kept the
/// wallet's keys, so run 'akt rekey' to shut them out.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, override_usage = "akt password-remove [OPTIONS] WALLET")]
pub(crate) struct Args {
    /// The wallet
    #[arg(value_name = "WALLET")]
    operands: Vec<OsString>,

    /// Remove this slot; 'akt info' lists them
    #[arg(short, long, value_name = "NUMBER", value_parser = slots::parse_number)]
    slot: Option<u8>,

    /// Remove this recipient's slot
    #[arg(short, long, value_name = "RECIPIENT", allow_hyphen_values = true)]
    #[arg(conflicts_with = "slot")]
    gpg: Option<String>,

    /// Remove the slot of this age recipient, or of each in this file; repeatable
    #[arg(long, value_name = "RECIPIENT", conflicts_with_all = ["slot", "gpg"])]
    age: Vec<OsString>,

    /// Remove it even if it is the slot in use, or the last: then nothing opens the wallet again
    #[arg(short, long)]
    force: bool,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let path = args.wallet.only_wallet(&args.operands)?;
    let opener = Opener::new(context, &args.wallet)?.needing_credential();
    let age_keys = opener.age_keys(&args.age)?;
    let session = opener.open(path)?;
    let slots = session.slots()?;
    let in_use = session.keys().slot();
    let (going, still_read) = match &args.gpg {
        Some(name) => {
            let (slot, still_read) = slots::find_recipient(opener.gpg(), &slots, name)?;
            (vec![slot], still_read)
        }
        None if !age_keys.is_empty() => (slots::slots_of(&age_keys, &slots)?, Vec::new()),
        None => (
            vec![slots::find(&slots, args.slot.unwrap_or(in_use))?],
            Vec::new(),
        ),
    };
    if !args.force {
        ensure!(
            slots
                .iter()
                .any(|slot| !going.contains(&slot) && !slot.is_lapsed()),
            "refusing to erase the key slot: it is the last key slot, and nothing could open the \
             wallet again; use --force if you mean that"
        );
        // Typing a password, or naming a recipient, says which one is meant. A number may be a slip.
        let is_named = args.gpg.is_some() || !age_keys.is_empty();
        let is_meant = |slot| is_named || (args.slot.is_none() && is_password_slot(slot));
        ensure!(
            going
                .iter()
                .all(|slot| slot.number() != in_use || is_meant(slot)),
            "refusing to erase the key slot used by current password or GPG key, slot {in_use}; \
             use --force if you mean that"
        );
    }
    let numbers = going.iter().map(|slot| slot.number());
    let changes = numbers.fold(SlotChanges::new(), SlotChanges::remove);
    slots::change(&opener, &session, &slots, changes.allow_lockout(args.force))?;
    for slot in going {
        report::tell_person(format_args!(
            "removed slot {} ({}); if someone else had it, run 'akt rekey'",
            slot.number(),
            opener.slot_row(slot)
        ));
    }
    for other in still_read {
        report::warning(format_args!(
            "that key still reads slot {other}, along with its owner; 'akt info' shows whose it is"
        ));
    }
    Ok(())
}
