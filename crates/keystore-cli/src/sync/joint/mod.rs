//! Merges one state of a wallet into another: entries, children and slots. It is planned first, with
//! every question asked, so that a plan which cannot be completed costs nothing.

mod children;
mod entries;
mod level;
mod lineup;
mod remake;
mod slots;

use anyhow::{Context as _, Result};
use keystore_core::{SlotInfo, Transaction, Wallet};
use subtle::ConstantTimeEq;

use super::format::{Census, ChildDigest, KeyId};
use super::halt::Halt;
use super::keychain::{Keychain, Question};
use super::merge::{Doubt, Past};
use super::transfer::Key;
use crate::access::slots::seen::SlotId;
use crate::access::unlock::{Effort, Session};
use crate::files::conflict_name;
use children::Planner;
pub(super) use lineup::{Child, children_of};
use slots::{Retired, Seen, SlotPlan};

/// One state of the whole wallet.
#[derive(Clone, Copy)]
pub(super) struct State<'a> {
    pub session: &'a Session,
    pub children: &'a [ChildDigest],
    pub census: &'a Census,
}

/// What both states descend from.
pub(super) struct Common {
    pub past: Past<Session>,
    /// Those of the bases, and of any common ancestor that can no longer be read.
    pub children: Vec<ChildDigest>,
    /// Of the same, together.
    pub census: Census,
    /// The ids of the children that were revived since any one.
    pub revived_since_bases: Vec<u32>,
    pub revived_since_forebears: Vec<u32>,
}

/// What a plan may resort to.
#[derive(Clone, Copy)]
pub(super) struct Means<'a> {
    pub keys: &'a Keychain<'a>,
    pub effort: Effort,
    /// To give a child new keys, because the source's copy of it got some.
    pub may_rekey: bool,
    /// What the user knows the target and the source as.
    pub copies: [&'static str; 2],
    /// The root's slot that this user came in by. A replica's keys may be bound to any other.
    pub slot_in_use: Option<SlotId>,
}

/// Whether the plan may still succeed with other means, or the other way round.
pub(super) fn is_obstacle(error: &anyhow::Error) -> bool {
    matches!(
        error.downcast_ref(),
        Some(Halt::LockedChild | Halt::NeedsPerson)
    )
}

/// The plan for the root, or for one child.
pub(super) struct Joint {
    /// `None` for a child that only the source has.
    target: Option<Session>,
    source: Session,
    past: Past<Session>,
    slots: SlotPlan,
    /// Children, by name.
    renamed: Vec<(Vec<u8>, Vec<u8>)>,
    removed: Vec<Vec<u8>>,
    /// The ids of those that stay although one side has removed them.
    revived: Vec<u32>,
    /// Whether this child, or one that it is in, has lost its base that way.
    is_revived: bool,
    /// Each as the source has it.
    children: Vec<(Child, Joint)>,
    warnings: Vec<String>,
}

pub(super) fn share_wallet_key(one: &Session, other: &Session) -> Result<bool> {
    let key = one.read()?.wallet_key().clone();
    Ok(key
        .expose()
        .ct_eq(other.read()?.wallet_key().expose())
        .into())
}

fn key(session: &Session) -> KeyId {
    Key::of(session.keys()).id
}

fn ids(slots: &[SlotInfo]) -> Vec<SlotId> {
    slots.iter().map(SlotInfo::id).collect()
}

fn slots_by_base(bases: &[Session]) -> Result<Vec<Vec<SlotId>>> {
    bases.iter().map(|base| Ok(ids(&base.slots()?))).collect()
}

/// The name itself, or else a conflict name.
fn free_name(wallet: &Wallet, name: &[u8]) -> Vec<u8> {
    match wallet.contains(name) {
        true => conflict_name::name_beside(name, |it| !wallet.contains(it)),
        false => name.to_vec(),
    }
}

/// A child whose new name is taken waits beside it, and stays there unless another renaming frees it.
fn rename_all(transaction: &mut Transaction<'_>, renamed: &[(Vec<u8>, Vec<u8>)]) -> Result<()> {
    let mut places = Vec::new();
    for (old, new) in renamed {
        let place = free_name(transaction, new);
        transaction.rename(old, &place)?;
        places.push((place, new));
    }
    for (place, new) in places {
        if !transaction.contains(new) {
            transaction.rename(place, new)?;
        }
    }
    Ok(())
}

/// What the result of a merge may have, and another merge of the same edits may lack.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Surplus {
    None,
    /// What one side has removed.
    Kept,
    /// A second name of a value, besides.
    Doubled,
}

impl Surplus {
    fn kept_if(may_have_kept: bool) -> Self {
        if may_have_kept {
            Self::Kept
        } else {
            Self::None
        }
    }

    fn add(&mut self, other: Self) {
        *self = other.max(*self);
    }
}

impl Joint {
    fn new(target: Option<Session>, source: Session, past: Past<Session>, slots: SlotPlan) -> Self {
        Self {
            target,
            source,
            past,
            slots,
            renamed: Vec::new(),
            removed: Vec::new(),
            revived: Vec::new(),
            is_revived: false,
            children: Vec::new(),
            warnings: Vec::new(),
        }
    }

    /// Unless the two `are_kin`, the source may have slots that were removed before any sync.
    pub(super) fn plan(
        means: Means<'_>,
        [target, source]: [State<'_>; 2],
        common: &Common,
        are_kin: bool,
    ) -> Result<Self> {
        let in_bases = slots_by_base(&common.past.bases)?.concat();
        let seen = if are_kin {
            Seen::Also(&in_bases)
        } else {
            Seen::Unknown
        };
        // The root's carrier is the side with the later keys.
        let retired = match key(target.session) == key(source.session) {
            true => Retired::Neither,
            false => Retired::Source,
        };
        let slots = SlotPlan::new(means, [target.session, source.session], seen, retired)?;
        Planner::new(means, [target, source], common).plan(slots)
    }

    pub(super) fn drops_a_slot(&self) -> bool {
        self.slots.notices.drops_one || self.children.iter().any(|(_, it)| it.drops_a_slot())
    }

    fn goes_into(&self, id: u32) -> bool {
        (self.children.iter()).any(|(child, it)| child.is_among(&[id]) || it.goes_into(id))
    }

    pub(super) fn revived(&self) -> Vec<u32> {
        let inner = self.children.iter().flat_map(|(_, it)| it.revived());
        self.revived.iter().copied().chain(inner).collect()
    }

    /// What the user must agree to, since it may lock someone out.
    pub(super) fn questions(&self) -> Vec<Question> {
        let inner = self.children.iter().flat_map(|(_, it)| it.questions());
        (self.slots.notices.questions.iter().cloned().chain(inner)).collect()
    }

    /// `mark` makes the last write but for the slots.
    pub(super) fn apply(
        mut self,
        doubt: Doubt,
        warnings: &mut Vec<String>,
        mark: impl FnOnce(Surplus) -> Result<()>,
    ) -> Result<()> {
        let target = self.target.clone().context("the wallet is missing")?;
        mark(self.apply_but_slots(&target, doubt, warnings)?)?;
        self.slots.apply(&target, &self.source, warnings)
    }

    fn apply_to_child(
        mut self,
        target: &Session,
        doubt: Doubt,
        warnings: &mut Vec<String>,
    ) -> Result<Surplus> {
        let surplus = self.apply_but_slots(target, doubt, warnings)?;
        self.slots.apply(target, &self.source, warnings)?;
        Ok(surplus)
    }

    /// A session depends on the names and the slots above it, so those change last.
    fn apply_but_slots(
        &mut self,
        target: &Session,
        doubt: Doubt,
        warnings: &mut Vec<String>,
    ) -> Result<Surplus> {
        let is_unclear = self.past.bases.len() != 1 && self.past.forks.is_empty();
        let mut surplus = Surplus::kept_if(is_unclear || !self.revived.is_empty());
        let mut new_children = Vec::new();
        for (original, child) in self.children.drain(..) {
            match child.target.clone() {
                Some(copy) => surplus.add(child.apply_to_child(&copy, doubt, warnings)?),
                None => new_children.push((original, child)),
            }
        }
        if !self.renamed.is_empty() || !self.removed.is_empty() {
            let mut transaction = target.write()?.into_transaction()?;
            for name in &self.removed {
                transaction.remove_child(name)?;
            }
            rename_all(&mut transaction, &self.renamed)?;
            transaction.commit()?;
        }
        surplus.add(entries::merge(
            (target, &self.source),
            (&self.past, doubt),
            warnings,
        )?);
        for (original, mut child) in new_children {
            let name = free_name(&target.read()?, &original.name);
            // Another child may have its id by chance.
            let id = (!original.shares_id(&children_of(target)?)).then_some(original.id);
            let made = child.slots.make_child(target, &name, id)?;
            surplus.add(child.apply_to_child(&made, doubt, warnings)?);
        }
        warnings.append(&mut self.warnings);
        Ok(surplus)
    }
}
