//! `akt undo`

use std::ffi::OsString;

use anyhow::Result;
use keystore_core::Step;

use crate::access::unlock::{Session, WalletArgs};
use crate::config::context::Context;
use crate::files::versions;
use crate::terminal::report;
use crate::terminal::time::utc;

const EXAMPLES: &str = "\
Examples:
  akt undo
  akt undo secrets.akt";

const MAX_SHOWN: usize = 5;

/// Revert the last command that changed entries
///
/// All of it is reverted, or nothing. A second undo brings the change back; 'akt restore' reaches
/// further into the past.
#[derive(clap::Args)]
#[command(override_usage = "akt undo [OPTIONS] WALLET", after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet, unless -k names it
    #[arg(value_name = "WALLET")]
    operands: Vec<OsString>,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let path = args.wallet.only_wallet(&args.operands)?;
    let mut transaction = Session::open(context, &args.wallet, path)?
        .write()?
        .into_transaction()?;
    versions::require_history(&transaction)?;
    let summary = summary(&transaction.history());
    transaction.undo()?;
    transaction.commit()?;
    report::tell_person(summary);
    Ok(())
}

fn summary(history: &[Step]) -> String {
    let Some(latest) = history.first() else {
        return String::new();
    };
    let steps = &history[..history.partition_point(|step| step.change() == latest.change())];
    let mut text = format!("undid the change of {} UTC, which had", utc(latest.time()));
    for step in steps.iter().rev().take(MAX_SHOWN) {
        text += &format!("\n  {} {}", versions::verb(step), versions::subject(step));
    }
    if steps.len() > MAX_SHOWN {
        text += &format!("\n  and {} more", steps.len() - MAX_SHOWN);
    }
    text
}
