//! A merge of unlocked copies, and of the children in them. It prints nothing.

use std::collections::BTreeMap;

use anyhow::Result;
use keystore_core::Wallet;

use super::{Copies, Plan, Step};
use crate::access::unlock::{Opener, Session};

/// The copies of one wallet, the root or a child.
#[derive(Clone)]
pub(crate) struct Sessions {
    /// The only one that is written.
    pub ours: Session,
    pub theirs: Session,
    /// The latest states that both descend from. An entry has a base only where they all agree.
    pub bases: Vec<Session>,
}

/// A name under which some copy has a child wallet, with that wallet's id in each.
pub(crate) struct Child {
    pub name: Vec<u8>,
    pub ours: Option<u32>,
    pub theirs: Option<u32>,
    pub bases: Vec<Option<u32>>,
}

pub(crate) enum Choice {
    /// It stays as we have it, since the other copy has not changed it. If only that copy has it,
    /// and not every base, it is reported all the same.
    Leave,
    Enter(Box<Sessions>),
    /// It is reported as not merged.
    Locked,
}

/// Leads a merge through the children. No wallet is open during its calls.
pub(crate) trait Guide {
    /// How many blocks of each value that both copies seem to share are compared, so that damage to
    /// one copy shows. With 0, such values are not read at all.
    const COMPARED_BLOCKS: u64 = 0;

    /// Sees the root, and each child that is entered, before its own children. It may change our
    /// copy: its slots, or which children it has. `path` leads to it from the root.
    fn meet(&mut self, _path: &[Vec<u8>], _: &mut Sessions, _: &[Child]) -> Result<()> {
        Ok(())
    }

    /// Is asked about each child that the other copy has.
    fn choose(&mut self, path: &[Vec<u8>], parents: &Sessions, child: &Child) -> Result<Choice>;
}

impl Sessions {
    /// Unlocks a child in all copies, as other commands do. If a base lacks it, it has no base.
    pub(crate) fn enter(
        &self,
        opener: &Opener<'_>,
        child: &Child,
        may_ask: bool,
    ) -> Result<Choice> {
        let ours = child
            .ours
            .map(|_| opener.open_child(&self.ours, &child.name, may_ask));
        let Some(ours) = ours.transpose()?.flatten() else {
            return Ok(Choice::Locked);
        };
        let open_copy = |parent| opener.open_child_copy(&ours, parent, &child.name, may_ask);
        let Some(theirs) = open_copy(&self.theirs)? else {
            return Ok(Choice::Locked);
        };
        let parents = self.bases.iter().filter(|_| !child.bases.contains(&None));
        let bases: Option<_> = parents.map(open_copy).collect::<Result<_>>()?;
        let bases = bases.unwrap_or_default();
        Ok(Choice::Enter(Box::new(Self {
            ours,
            theirs,
            bases,
        })))
    }

    fn children(&self) -> Result<Vec<Child>> {
        let ids_in = |session: &Session| -> Result<BTreeMap<Vec<u8>, u32>> {
            let wallet = session.read()?;
            let ids = wallet
                .entries()
                .filter_map(|it| Some((it.child_id()?, it.name())));
            Ok(ids.map(|(id, name)| (name.to_vec(), id)).collect())
        };
        let (ours, theirs) = (ids_in(&self.ours)?, ids_in(&self.theirs)?);
        if ours.is_empty() && theirs.is_empty() {
            return Ok(Vec::new());
        }
        let bases: Vec<_> = self.bases.iter().map(ids_in).collect::<Result<_>>()?;
        let only_theirs = theirs.keys().filter(|name| !ours.contains_key(*name));
        let child = |name: &Vec<u8>| Child {
            name: name.clone(),
            ours: ours.get(name).copied(),
            theirs: theirs.get(name).copied(),
            bases: bases.iter().map(|ids| ids.get(name).copied()).collect(),
        };
        Ok(ours.keys().chain(only_theirs).map(child).collect())
    }
}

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
    compared_blocks: u64,
    entered: Vec<Job>,
    /// Their children that need no word.
    settled: Vec<Vec<u8>>,
}

impl Job {
    /// Every question is asked here, before the first lock is taken for the merge.
    pub(crate) fn of(sessions: Sessions, guide: &mut impl Guide) -> Result<Self> {
        Self::at(Vec::new(), sessions, guide)
    }

    fn at<G: Guide>(path: Vec<Vec<u8>>, mut sessions: Sessions, guide: &mut G) -> Result<Self> {
        let mut children = sessions.children()?;
        guide.meet(&path, &mut sessions, &children)?;
        if !children.is_empty() {
            children = sessions.children()?;
        }
        let (mut entered, mut settled) = (Vec::new(), Vec::new());
        for child in children.into_iter().filter(|it| it.theirs.is_some()) {
            let is_new =
                child.ours.is_none() && (child.bases.is_empty() || child.bases.contains(&None));
            match guide.choose(&path, &sessions, &child)? {
                Choice::Enter(inner) => {
                    let path = [&path[..], std::slice::from_ref(&child.name)].concat();
                    entered.push(Self::at(path, *inner, guide)?);
                }
                Choice::Leave if !is_new => {}
                Choice::Leave | Choice::Locked => continue,
            }
            settled.push(child.name);
        }
        Ok(Self {
            sessions,
            path,
            compared_blocks: G::COMPARED_BLOCKS,
            entered,
            settled,
        })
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
        let Sessions {
            ours,
            theirs,
            bases,
        } = &self.sessions;
        let (ours, theirs) = (
            if dry_run { ours.read() } else { ours.write() }?,
            theirs.read()?,
        );
        let bases: Vec<Wallet> = bases.iter().map(Session::read).collect::<Result<_>>()?;
        let copies = Copies {
            ours: &ours,
            theirs: &theirs,
            bases: &bases,
            compared_blocks: self.compared_blocks,
        };
        let mut plan = copies.plan()?;
        let is_child =
            |wallet: &Wallet, name| wallet.entry(name).is_ok_and(|it| it.child_id().is_some());
        for name in theirs
            .entries()
            .filter(|it| it.child_id().is_some())
            .map(|it| it.name())
        {
            if !self.settled.iter().any(|it| it == name) {
                let step = if is_child(&ours, name) {
                    Step::LockedChild
                } else {
                    Step::MissingChild
                };
                plan.steps.insert(name.to_vec(), step);
            }
        }
        if dry_run {
            plan.rehearse(&theirs)?;
        } else {
            let mut transaction = ours.into_transaction()?;
            plan.apply(&mut transaction, &theirs)?;
            transaction.commit()?;
        }
        Ok(plan)
    }
}
