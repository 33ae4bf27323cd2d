//! A merge of wallet files: unlocks the copies and their children, and merges each pair.

use std::path::Path;

use anyhow::{Context as _, Result};

use super::{Copies, Plan, Summary};
use crate::access::unlock::{Opener, Session, child_names};
use crate::sync::git_driver;
use crate::terminal::escape::{escape, escape_path};
use crate::terminal::{question, report};

/// The copies of one wallet, and of each child of it that could be unlocked on both sides.
pub(crate) struct Job {
    ours: Session,
    theirs: Session,
    base: Option<Session>,
    children: Vec<(Vec<u8>, Job)>,
}

fn children_of(session: &Session) -> Result<Vec<Vec<u8>>> {
    Ok(child_names(&session.read()?))
}

impl Job {
    /// Every question is asked here, before the first lock is taken.
    pub(crate) fn open(
        opener: &Opener<'_>,
        path: &Path,
        other: &Path,
        base: Option<&Path>,
    ) -> Result<Self> {
        let original = opener.may_ask().then(|| git_driver::original_of(path));
        let ours = match original.flatten() {
            Some(original) => opener.open_copy(&opener.open(&original)?, path)?,
            None => opener.open(path)?,
        };
        let open_copy = |copy: &Path| {
            opener
                .open_copy(&ours, copy)
                .with_context(|| format!("cannot open '{}'", escape_path(copy)))
        };
        let (theirs, base) = (open_copy(other)?, base.map(open_copy).transpose()?);
        Self::unlock(opener, ours, theirs, base)
    }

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
    pub(crate) fn run(&self, dry_run: bool, within: &str, summary: &mut Summary) -> Result<()> {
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
