//! `akt sync`

use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::Result;
use indicatif::BinaryBytes;

use super::outcome;
use crate::access::unlock::{
    Effort, Opener, OtherPasswordArgs, Session, WalletArgs, read_wallet_key,
};
use crate::config::context::Context;
use crate::sync::remote::Remote;
use crate::sync::{Choices, Keychain, Link, Listed, OtherCredentials, Outcome, background};
use crate::system::mount_table::refuse_mounted;
use crate::terminal::output::row;
use crate::terminal::usage::misuse;
use crate::terminal::{json, output, report, time};

const EXAMPLES: &str = "\
Examples:
  akt sync secrets.akt /media/disk/akt
  akt sync s3://bucket/secrets
  akt sync --prune --keep 30";

/// Take in a remote's changes, and send this wallet's
///
/// REMOTE is a directory, s3://BUCKET/PREFIX or rclone:NAME:PATH, and is remembered. It sees only
/// ciphertext, and keeps each state that is sent as a snapshot. When two machines changed an entry,
/// the second value is stored as NAME.conflict.
#[derive(clap::Args)]
#[command(override_usage = "akt sync [OPTIONS] WALLET [REMOTE]", after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet, unless -k names it, then the remote
    #[arg(value_name = "OPERAND", value_hint = clap::ValueHint::AnyPath)]
    operands: Vec<OsString>,

    /// Only show the remote's snapshots
    #[arg(long, group = "task")]
    list: bool,

    /// Print that list as JSON
    #[arg(long, requires = "list", conflicts_with_all = ["check", "prune", "keep", "resend", "accept"])]
    json: bool,

    /// Only read everything back from the remote, and authenticate it
    #[arg(long, group = "task")]
    check: bool,

    /// Afterwards, remove old snapshots from the remote
    #[arg(long, group = "task", requires = "keep")]
    prune: bool,

    /// Keep the N latest snapshots
    #[arg(long, value_name = "N", requires = "prune", conflicts_with_all = ["list", "check"])]
    #[arg(value_parser = at_least_one)]
    keep: Option<usize>,

    /// Send only a split wallet's data files: no key, slot or name
    #[arg(long)]
    data_only: bool,

    /// Send all of a wallet whose other remotes have its data files alone
    #[arg(long, conflicts_with = "data_only")]
    whole: bool,

    /// Send everything anew, to mend a remote that has lost or damaged something
    #[arg(long, conflicts_with_all = ["list", "check"])]
    resend: bool,

    /// Merge this snapshot although its keys are old or unproven, or its slots of unknown age
    #[arg(long, value_name = "ID", conflicts_with_all = ["list", "check"])]
    accept: Vec<String>,

    #[command(flatten)]
    other_passwords: OtherPasswordArgs,

    /// The wallet key file that another machine has changed to
    #[arg(long, value_name = "FILE")]
    other_wallet_key_file: Option<PathBuf>,

    #[arg(long, hide = true, group = "task")]
    background: bool,

    #[command(flatten)]
    wallet: WalletArgs,
}

fn at_least_one(text: &str) -> Result<usize, &'static str> {
    let count = text.parse().ok().filter(|it| *it > 0);
    count.ok_or("the latest snapshot always stays, so name a number from 1 up")
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let (path, remote) = match args.wallet.split(&args.operands)? {
        (path, []) if Remote::is_meant_by(path.as_os_str()) => {
            return Err(misuse(
                "name the wallet before the remote, or make it with 'akt clone'",
            ));
        }
        (path, []) => (path, None),
        (path, [remote]) => (path, Some(remote.as_os_str())),
        _ => return Err(misuse("sync takes the wallet and one remote")),
    };
    if args.wallet.names_child() {
        return Err(misuse(
            "a wallet is synced with all its children; leave out --child",
        ));
    }
    let opener = Opener::new(context, &args.wallet)?.visiting_children();
    if args.background {
        return background::run(&opener, path);
    }
    let is_syncing = !args.list && !args.check;
    if is_syncing {
        refuse_mounted(path)?;
    }
    let other = OtherCredentials {
        passwords: args.other_passwords.read()?,
        wallet_key: (args.other_wallet_key_file.as_deref().map(read_wallet_key)).transpose()?,
    };
    let mut session = opener.open(path)?;
    let keys = Keychain::new(&opener, path, other, Effort::Asking);
    let mut link = Link::of_wallet(keys, &session, remote, is_syncing)?;
    if args.list {
        return list(&link, &session, args.json);
    } else if args.check {
        return check(&mut link);
    }
    let choices = Choices {
        accept: args.accept,
        resend: args.resend,
        data_only: args.data_only,
        whole: args.whole,
        needs_one_head: args.prune,
    };
    let mut done = Outcome::default();
    let result = link
        .sync(&mut session, &choices, &mut done)
        .and_then(|()| match args.keep {
            Some(keep) => prune(&mut link, &mut session, keep, &mut done),
            None => Ok(()),
        });
    outcome::report(done, result)
}

fn list(link: &Link<'_>, session: &Session, as_json: bool) -> Result<()> {
    let line = |it: &Listed| {
        let notes = [
            (it.head, "head"),
            (it.last_synced, "last synced"),
            (it.other_keys, "other keys"),
        ];
        let notes = notes.iter().filter(|(holds, _)| *holds).map(|it| it.1);
        let line = format!(
            "{:>14}  {:19}  {:>10}  {}",
            it.id,
            it.time.map_or_else(|| "-".into(), time::utc),
            it.size
                .map_or_else(|| "-".into(), |it| BinaryBytes(it).to_string()),
            Vec::from_iter(notes).join(", ")
        );
        line.trim_end().to_owned() + "\n"
    };
    let (rows, faults) = link.list(session)?;
    faults.into_iter().for_each(report::failure);
    output::print(match as_json {
        true => json::render(&rows)?,
        false => rows.iter().map(line).collect(),
    })
}

fn check(link: &mut Link<'_>) -> Result<()> {
    let checked = link.check()?;
    if checked.locked > 0 {
        report::warning(format_args!(
            "{} snapshots under other keys were not read; give their password with --other-passfile",
            checked.locked
        ));
    }
    let rows = [
        row("Snapshots:", checked.snapshots),
        row("Read:", BinaryBytes(checked.bytes)),
        row("Faults:", checked.faults.len()),
    ];
    checked.faults.into_iter().for_each(report::failure);
    if checked.is_only_past_damaged {
        report::note(
            "the latest state is sound; once every machine has synced, 'akt sync --prune --keep 1' \
             removes the damaged ones",
        );
    }
    output::print(rows.concat())
}

fn prune(
    link: &mut Link<'_>,
    session: &mut Session,
    keep: usize,
    done: &mut Outcome,
) -> Result<()> {
    let pruned = link.prune(session, keep, done)?;
    done.has_shut_out = false;
    if pruned.kept_for_others > 0 {
        report::warning(format_args!(
            "{} of the snapshots that are kept have old keys or a removed slot, and still open with \
             the credentials of their time",
            pruned.kept_for_others
        ));
    }
    if pruned.is_data_only && pruned.snapshots > 0 {
        report::warning(
            "a copy of the wallet file restores only with the snapshot of its time; renew yours now",
        );
    }
    if pruned.waiting > 0 {
        report::tell_person(format_args!(
            "what no snapshot needs may be of a sync that is still arriving, so a pruning removes it \
             only after a day; objects that wait: {}",
            pruned.waiting
        ));
    }
    let rows = [
        row("Snapshots removed:", pruned.snapshots),
        row("Snapshots kept:", pruned.kept),
        row("Freed:", BinaryBytes(pruned.bytes)),
    ];
    output::print(rows.concat())
}
