//! `akt audit`

use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::Result;

use crate::access::unlock::{Session, WalletArgs};
use crate::config::context::Context;
use crate::secrets::audit::{self, Audit, Breaches, Finding};
use crate::terminal::escape::escape;
use crate::terminal::{hints, json, output};

const EXAMPLES: &str = "\
Examples:
  akt audit
  akt audit secrets.akt --pwned pwnedpasswords.txt --json";

/// List weak, reused, old and breached passwords
///
/// Only names are printed, and nothing goes online. Findings do not change the exit status.
#[derive(clap::Args)]
#[command(override_usage = "akt audit [OPTIONS] WALLET", after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet, unless -k names it
    #[arg(value_name = "WALLET")]
    operands: Vec<OsString>,

    /// Look each password up in this copy of Pwned Passwords: SHA-1, sorted by hash
    #[arg(long, value_name = "FILE")]
    pwned: Option<PathBuf>,

    /// Call a password old once its entry has not changed for this long
    #[arg(long, value_name = "DAYS", default_value_t = 365)]
    max_age: u64,

    /// Print a JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let path = args.wallet.only_wallet(&args.operands)?;
    let breaches = args.pwned.as_deref().map(Breaches::open).transpose()?;
    let wallet = Session::open(context, &args.wallet, path)?.read()?;
    let passwords = audit::passwords(&wallet);
    hints::mention_unsealed(&wallet);
    // Judging them takes far longer than reading them.
    drop(wallet);
    let audit = Audit::of(&passwords, args.max_age, breaches.as_ref())?;
    output::print(match args.json {
        true => json::render(&audit)?,
        false => rows(&audit),
    })
}

fn rows(audit: &Audit<'_>) -> String {
    let describe =
        |finding: &Finding<'_>| match (escape(finding.name.0), finding.days, finding.times) {
            (name, Some(days), _) => format!("{name} ({days} days)"),
            (name, _, Some(times)) => format!("{name} (seen {times} times)"),
            (name, ..) => name,
        };
    let sharing = |all: &Vec<Finding<'_>>| all.iter().map(describe).collect::<Vec<_>>().join(", ");
    let sections: [(_, Option<Vec<_>>); 4] = [
        (
            "breached",
            (audit.breached.as_ref()).map(|all| all.iter().map(describe).collect()),
        ),
        ("weak", Some(audit.weak.iter().map(describe).collect())),
        ("reused", Some(audit.reused.iter().map(sharing).collect())),
        ("old", Some(audit.old.iter().map(describe).collect())),
    ];
    let (mut text, mut totals) = (String::new(), Vec::new());
    for (label, rows) in sections {
        totals.extend(rows.as_ref().map(|rows| format!("{} {label}", rows.len())));
        text.extend(rows.iter().flatten().map(|row| format!("{label:9}{row}\n")));
    }
    format!("{text}{} checked: {}\n", audit.checked, totals.join(", "))
}
