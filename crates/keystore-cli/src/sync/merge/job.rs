//! A merge of the wallet files that a user or git names, and of the children in them.

use std::path::Path;

use anyhow::{Context as _, Result};

use super::{Doubt, Past, Plan, Sessions, Step};
use crate::access::unlock::{Opener, Session, child_names};
use crate::sync::git_driver;
use crate::sync::protocol::marker_of;
use crate::terminal::escape::escape_path;
use crate::terminal::question;

/// What became of each wallet that was entered, parents first.
pub(crate) struct Outcome {
    pub root: Plan,
    pub children: Vec<ChildOutcome>,
}

pub(crate) struct ChildOutcome {
    /// The names that lead to it.
    pub path: Vec<Vec<u8>>,
    pub plan: Result<Plan>,
}

impl Outcome {
    pub(crate) fn plans(&self) -> impl Iterator<Item = &Plan> {
        let children = self.children.iter().filter_map(|it| it.plan.as_ref().ok());
        [&self.root].into_iter().chain(children)
    }
}

pub(crate) struct Job {
    sessions: Sessions,
    path: Vec<Vec<u8>>,
    entered: Vec<Job>,
    /// The other copy's children that could not be entered.
    unmerged: Vec<(Vec<u8>, Step)>,
}

fn children_of(session: &Session) -> Result<Vec<Vec<u8>>> {
    Ok(child_names(&session.read()?))
}

/// Unlocks a child that both copies have. If a base lacks it, it has no base.
fn enter(opener: &Opener<'_>, parents: &Sessions, name: &Vec<u8>) -> Result<Option<Sessions>> {
    let may_ask = question::has_person();
    let Some(ours) = opener.open_child(&parents.ours, name, may_ask)? else {
        return Ok(None);
    };
    let open_copy = |parent| opener.open_child_copy(&ours, parent, name, may_ask);
    let Some(theirs) = open_copy(&parents.theirs)? else {
        return Ok(None);
    };
    let in_base = |base| match children_of(base)?.contains(name) {
        true => open_copy(base),
        false => Ok(None),
    };
    let bases: Option<_> = parents
        .past
        .bases
        .iter()
        .map(in_base)
        .collect::<Result<_>>()?;
    let past = Past::of(bases.unwrap_or_default());
    Ok(Some(Sessions { ours, theirs, past }))
}

impl Job {
    /// Every question is asked here, before the first lock is taken for the merge.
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
        let theirs = open_copy(other)?;
        let past = Past::of(base.into_iter().map(open_copy).collect::<Result<_>>()?);
        Self::at(opener, Vec::new(), Sessions { ours, theirs, past })
    }

    /// Nothing tells which children have changed, so it enters all that it can unlock.
    fn at(opener: &Opener<'_>, path: Vec<Vec<u8>>, sessions: Sessions) -> Result<Self> {
        let (mut entered, mut unmerged) = (Vec::new(), Vec::new());
        let (in_theirs, mut in_ours) = (children_of(&sessions.theirs)?, Vec::new());
        if !in_theirs.is_empty() {
            in_ours = children_of(&sessions.ours)?;
        }
        for name in in_theirs {
            if !in_ours.contains(&name) {
                unmerged.push((name, Step::MissingChild));
            } else if let Some(inner) = enter(opener, &sessions, &name)? {
                entered.push(Self::at(opener, [&path[..], &[name]].concat(), inner)?);
            } else {
                unmerged.push((name, Step::LockedChild));
            }
        }
        Ok(Self {
            sessions,
            path,
            entered,
            unmerged,
        })
    }

    pub(crate) fn is_of_synced_copies(&self) -> Result<bool> {
        // A damaged marker must not stop a merge.
        let is_synced =
            |it: &Session| anyhow::Ok(marker_of(&it.read()?).is_ok_and(|it| !it.is_new()));
        Ok(is_synced(&self.sessions.ours)? && is_synced(&self.sessions.theirs)?)
    }

    /// Each wallet is a transaction of its own. Only a failure of the root's is an error.
    pub(crate) fn run(&self, dry_run: bool) -> Result<Outcome> {
        let (root, mut children) = (self.merge(dry_run)?, Vec::new());
        self.run_children(dry_run, &mut children);
        Ok(Outcome { root, children })
    }

    fn run_children(&self, dry_run: bool, outcomes: &mut Vec<ChildOutcome>) {
        for child in &self.entered {
            let failure = || format!("the {} is not merged", child.sessions.ours.title());
            let plan = child.merge(dry_run).map_err(|it| it.context(failure()));
            let (path, is_merged) = (child.path.clone(), plan.is_ok());
            outcomes.push(ChildOutcome { path, plan });
            if is_merged {
                child.run_children(dry_run, outcomes);
            }
        }
    }

    fn merge(&self, dry_run: bool) -> Result<Plan> {
        let mut plan = self.sessions.merge(dry_run, Doubt::None)?;
        plan.steps.extend(self.unmerged.iter().cloned());
        Ok(plan)
    }
}
