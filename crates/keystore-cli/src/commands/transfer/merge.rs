//! `akt merge`

use std::ffi::OsString;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, ensure};
use keystore_core::Kind;

use crate::access::unlock::{Opener, Session, WalletArgs};
use crate::config::context::Context;
use crate::sync::merge::{Copies, Plan, Summary};
use crate::terminal::escape::{escape, escape_path};
use crate::terminal::usage::misuse;
use crate::terminal::{question, report};

const EXAMPLES: &str = "\
Examples:
  akt merge secrets.akt 'secrets (conflicted copy).akt'
  git config merge.akt.driver 'akt merge %A %B --base %O'";

/// Bring the changes of another copy into a wallet
///
/// Only WALLET is written. When both copies changed an entry, the other copy's value is stored as
/// NAME.conflict. Nothing is deleted without --base. The exit status is 1 if something could not be
/// merged: a damaged entry, or a child wallet that was not unlocked.
#[derive(clap::Args)]
#[command(override_usage = "akt merge [OPTIONS] WALLET OTHER", after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet, unless -k names it, then the other copy
    #[arg(value_name = "OPERAND")]
    operands: Vec<OsString>,

    /// The wallet as it was before the copies diverged
    #[arg(long, value_name = "ANCESTOR")]
    base: Option<PathBuf>,

    /// List what would be done, and change nothing
    #[arg(short = 'n', long)]
    dry_run: bool,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let (path, [other]) = args.wallet.split(&args.operands)? else {
        return Err(misuse("merge takes the wallet and one other copy"));
    };
    let other = Path::new(other);
    // git passes an empty file when both branches added the wallet.
    let base = args
        .base
        .as_deref()
        .filter(|base| !fs::metadata(base).is_ok_and(|file| file.len() == 0));
    let identity = |path| fs::metadata(path).map(|file| (file.dev(), file.ino())).ok();
    for copy in [other].into_iter().chain(base) {
        ensure!(
            identity(copy).is_none() || identity(copy) != identity(path),
            "'{}' is the wallet itself; name another copy",
            escape_path(copy)
        );
    }
    let opener = Opener::new(context, &args.wallet)?.visiting_children();
    let ours = opener.open(path)?;
    let open_copy = |copy: &Path| {
        opener
            .open_copy(&ours, copy)
            .with_context(|| format!("cannot open '{}'", escape_path(copy)))
    };
    let (theirs, base) = (open_copy(other)?, base.map(open_copy).transpose()?);
    // Every question is asked before the first lock is taken.
    let job = Job::unlock(&opener, ours, theirs, base)?;
    let mut summary = Summary::default();
    job.run(args.dry_run, "", &mut summary)?;
    summary.print(args.dry_run)
}

/// The copies of one wallet, and of each child of it that could be unlocked on both sides.
struct Job {
    ours: Session,
    theirs: Session,
    base: Option<Session>,
    children: Vec<(Vec<u8>, Job)>,
}

fn children_of(session: &Session) -> Result<Vec<Vec<u8>>> {
    let wallet = session.read()?;
    let children = wallet
        .list()
        .into_iter()
        .filter(|entry| entry.kind() == Kind::Wallet);
    Ok(children.map(|entry| entry.name().to_vec()).collect())
}

impl Job {
    fn unlock(
        opener: &Opener<'_>,
        ours: Session,
        theirs: Session,
        base: Option<Session>,
    ) -> Result<Self> {
        let (in_theirs, in_base) = (
            children_of(&theirs)?,
            base.as_ref().map(children_of).transpose()?,
        );
        let (may_ask, mut children) = (question::has_person(), Vec::new());
        for name in children_of(&ours)?
            .into_iter()
            .filter(|name| in_theirs.contains(name))
        {
            let Some(child) = opener.open_child(&ours, &name, may_ask)? else {
                continue;
            };
            let open_copy = |parent| opener.open_child_copy(&child, parent, &name, may_ask);
            let Some(their_child) = open_copy(&theirs)? else {
                continue;
            };
            let has_child = in_base.as_ref().is_some_and(|names| names.contains(&name));
            let base_child = base
                .as_ref()
                .filter(|_| has_child)
                .map(open_copy)
                .transpose()?
                .flatten();
            children.push((name, Self::unlock(opener, child, their_child, base_child)?));
        }
        Ok(Self {
            ours,
            theirs,
            base,
            children,
        })
    }

    /// `within` goes before each name that is shown.
    fn run(&self, dry_run: bool, within: &str, summary: &mut Summary) -> Result<()> {
        let mut plan = self.merge(dry_run)?;
        for (name, _) in &self.children {
            plan.steps.remove(name);
        }
        summary.add(&plan, within);
        for (name, child) in &self.children {
            if let Err(error) = child.run(dry_run, &format!("{within}{} > ", escape(name)), summary)
            {
                report::failure(error.context(format!("the {} is not merged", child.ours.title())));
            }
        }
        Ok(())
    }

    fn merge(&self, dry_run: bool) -> Result<Plan> {
        let ours = if dry_run {
            self.ours.read()?
        } else {
            self.ours.write()?
        };
        let (theirs, base) = (
            self.theirs.read()?,
            self.base.as_ref().map(Session::read).transpose()?,
        );
        let plan = Copies {
            ours: &ours,
            theirs: &theirs,
            base: base.as_ref(),
        }
        .plan()?;
        if theirs.slots() != ours.slots()
            && base
                .as_ref()
                .is_none_or(|base| base.slots() != theirs.slots())
        {
            report::warning(
                "passwords and GPG keys are not merged, and the other copy's differ; if one was removed or the wallet was rekeyed there, do the same here",
            );
        }
        if !dry_run {
            let mut transaction = ours.into_transaction()?;
            plan.apply(&mut transaction, &theirs)?;
            transaction.commit()?;
        }
        Ok(plan)
    }
}
