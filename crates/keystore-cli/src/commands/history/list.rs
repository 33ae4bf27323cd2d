//! `akt history`

use std::ffi::OsString;
use std::num::NonZero;
use std::os::unix::ffi::OsStrExt;

use anyhow::{Result, ensure};
use keystore_core::{Action, HistoryLimits, Step};

use crate::access::unlock::{Session, WalletArgs};
use crate::config::context::Context;
use crate::files::{self, versions};
use crate::sync::warn_of_snapshots;
use crate::terminal::time::utc;
use crate::terminal::usage::misuse;
use crate::terminal::{hints, json, output, report};

const EXAMPLES: &str = "\
Examples:
  akt history web/shop
  akt history secrets.akt --keep 20";

/// List changes, or choose how many are kept
///
/// The latest come first. A row that has a version holds the value that was replaced or removed,
/// for 'akt restore' and 'akt get --version'. No value is printed.
#[derive(clap::Args)]
#[command(override_usage = "akt history [OPTIONS] WALLET [NAME]", after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet, unless -k names it, then an entry or a directory
    #[arg(value_name = "OPERAND")]
    operands: Vec<OsString>,

    /// Keep N versions of each entry; 0 turns history off and erases it
    #[arg(long, value_name = "N")]
    keep: Option<u32>,

    /// Keep this many MiB in all, besides the latest change [default: 64]
    #[arg(long, value_name = "MIB")]
    max_size: Option<u32>,

    /// Print a JSON array, with an object for each row
    #[arg(long, conflicts_with_all = ["keep", "max_size"])]
    json: bool,

    #[command(flatten)]
    wallet: WalletArgs,
}

#[derive(serde::Serialize)]
struct Row<'a> {
    change: u64,
    time: u64,
    action: &'static str,
    #[serde(flatten)]
    name: json::Name<&'a [u8]>,
    from: Option<json::Name<&'a [u8]>>,
    version: Option<u32>,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let sets_limits = args.keep.is_some() || args.max_size.is_some();
    let (path, name) = match args.wallet.split(&args.operands)? {
        (path, []) => (path, None),
        (_, [_]) if sets_limits => {
            return Err(misuse("the limits are the whole wallet's; give no name"));
        }
        (path, [name]) => (path, Some(name.as_bytes())),
        _ => return Err(misuse("history takes one name")),
    };
    let session = Session::open(context, &args.wallet, path)?;
    if sets_limits {
        return set_limits(&session, &args);
    }
    let wallet = session.read()?;
    let mut steps: Vec<_> = versions::numbered(&wallet).collect();
    if let Some(name) = name.map(|name| files::meant(&wallet, name)) {
        versions::require_history(&wallet)?;
        steps.retain(|(step, _)| {
            let own = step.present_name();
            own == name
                || files::parents(own).any(|it| it == name)
                || step.action() == Action::RenamedFrom(name)
        });
        ensure!(
            !steps.is_empty() || wallet.contains(name),
            hints::not_found(&wallet, name)
        );
    }
    let text = match args.json {
        true => json::render(&steps.iter().map(row).collect::<Vec<_>>())?,
        false => table(&steps),
    };
    let limits = wallet.history_limits();
    drop(wallet);
    output::print(text)?;
    if name.is_none() {
        report::tell_person(describe(limits));
    }
    Ok(())
}

fn set_limits(session: &Session, args: &Args) -> Result<()> {
    let mut transaction = session.write()?.into_transaction()?;
    if args.keep.is_none() {
        versions::require_history(&transaction)?;
    }
    let old = transaction
        .history_limits()
        .unwrap_or(HistoryLimits::DEFAULT);
    let bytes = args
        .max_size
        .map_or(old.bytes(), |mib| u64::from(mib) << 20);
    let count = args.keep.map_or(Some(old.versions()), NonZero::new);
    let limits = count.map(|count| HistoryLimits::new(count, bytes));
    transaction.keep_history(limits)?;
    transaction.commit()?;
    report::tell_person(describe(limits));
    if limits.is_none() {
        warn_of_snapshots(session.path(), session.locked().info());
    }
    Ok(())
}

pub(in crate::commands) fn describe(limits: Option<HistoryLimits>) -> String {
    match limits.map(|limits| (limits.versions(), limits.bytes() >> 20)) {
        Some((count, mib)) => format!(
            "history keeps {count} versions of each entry, up to {mib} MiB; 'akt remove --purge' erases them"
        ),
        None => "history is off; 'akt history --keep 20' turns it on".to_owned(),
    }
}

fn row<'a>((step, version): &(Step<'a>, Option<u32>)) -> Row<'a> {
    Row {
        change: step.change(),
        time: step.time(),
        action: versions::verb(step),
        name: json::Name(step.name()),
        from: match step.action() {
            Action::RenamedFrom(old) => Some(json::Name(old)),
            _ => None,
        },
        version: *version,
    }
}

fn table(steps: &[(Step, Option<u32>)]) -> String {
    let title = (!steps.is_empty()).then(|| format!("{:19} Version {:8} Name\n", "Date", "Change"));
    let rows = steps.iter().map(|(step, version)| {
        let version = version.map(|it| it.to_string()).unwrap_or_default();
        let (verb, subject) = (versions::verb(step), versions::subject(step));
        format!("{} {version:>7} {verb:8} {subject}\n", utc(step.time()))
    });
    title.into_iter().chain(rows).collect()
}
