//! Keeps a damaged wallet from taking the place of the sound one on the other machines.

use anyhow::{Context as _, Result, bail, ensure};
use keystore_core::Wallet;

use super::format::ChildDigest;
use super::halt::Halt;
use super::joint::{Child, children_of};
use super::keychain::Keychain;
use super::transfer::{Avoided, Changes, Draft, Local, Survey};
use crate::access::unlock::Session;

/// Before a wallet first leaves the machine.
pub(super) fn require_strong_keys(wallet: &Wallet) -> Result<()> {
    if wallet.unsealed_blocks()? > 0 {
        // A blank block has no seal either.
        wallet.verify_blocks(|_, _| true).context(Halt::Unsound)?;
        bail!(Halt::WeakKeys);
    }
    Ok(())
}

/// Under the lock that the survey was made with. A value's lost block looks the same once that
/// value is removed, so a later check could miss it.
pub(super) fn verify_holes(root: &Wallet, survey: &Survey) -> Result<()> {
    if survey.holes.is_empty() {
        return Ok(());
    }
    (root.verify_blocks(|file, number| survey.holes.has(file, number))).context(Halt::Unsound)
}

/// Verifies the root's values in these blocks, which were read before.
pub(super) fn verify_root(root: &Session, local: Local<'_>, blocks: &Changes) -> Result<()> {
    let is_chosen = |file, number| blocks.has(file, number);
    (root.read()?.verify_blocks(is_chosen)).context(Halt::Unsound)?;
    // A value that was removed or repaired meanwhile has not been looked at.
    match local.has_same_root() {
        true => Ok(()),
        false => local.require_same(blocks),
    }
}

/// What a snapshot's children show beside those of its parents.
pub(super) struct Inspection {
    /// The ids of those whose blocks are sent.
    sent: Vec<u32>,
    /// Of those that have lost or changed a block but not their master block, as no commit does.
    doubtful: Vec<u32>,
    /// Of those that have lost their master block, or were removed.
    gone: Vec<u32>,
    has_verified: bool,
}

impl Inspection {
    pub(super) fn of(draft: &Draft<'_>) -> Self {
        let now = &draft.local.survey.children;
        let before = Vec::from_iter(draft.parents.1.iter().flat_map(|it| &it.body.children));
        let has_decayed = |child: &&ChildDigest| {
            let is_same_commit =
                |it: &&ChildDigest| (it.id, it.masters) == (child.id, child.masters);
            !before.contains(child)
                && (before.iter().copied().filter(is_same_commit))
                    .any(|it| it.blocks >= child.blocks)
        };
        let is_sent = |it: &&ChildDigest| !draft.avoided.is_none() || !before.contains(it);
        // Sending all anew is the way past a doubt that no password can settle.
        let suspects = now
            .iter()
            .filter(|_| !matches!(draft.avoided, Avoided::All));
        let ids_before = before.iter().map(|it| it.id);
        Self {
            sent: now.iter().filter(is_sent).map(|it| it.id).collect(),
            doubtful: suspects.filter(has_decayed).map(|it| it.id).collect(),
            gone: (ids_before.filter(|id| now.iter().all(|it| it.id != *id))).collect(),
            has_verified: false,
        }
    }

    /// Verifies the values that were sent of each child that opens.
    pub(super) fn pass(
        mut self,
        keys: &Keychain<'_>,
        (root, local): (&Session, Local<'_>),
        changed: &Changes,
    ) -> Result<()> {
        self.enter(keys, root, changed)?;
        ensure!(self.doubtful.is_empty(), Halt::DoubtfulChild);
        match self.has_verified {
            true => local.require_same(changed),
            false => Ok(()),
        }
    }

    fn enter(&mut self, keys: &Keychain<'_>, parent: &Session, changed: &Changes) -> Result<()> {
        if self.sent.is_empty() && self.gone.is_empty() {
            return Ok(());
        }
        let children = children_of(parent)?;
        for Child { name, id } in &children {
            ensure!(!self.gone.contains(id), Halt::Unsound);
            let is_doubtful = self.doubtful.contains(id);
            let is_deeper = |id: &u32| children.iter().all(|it| it.id != *id);
            let child = match is_doubtful || self.doubtful.iter().any(is_deeper) {
                true => keys.child(parent, name, keys.effort),
                false => keys.child_at_hand(parent, name),
            };
            let verified = child.and_then(|child| {
                let Some(child) = child else { return Ok(None) };
                let wallet = child.read()?;
                ensure!(!wallet.condition().hides_entries(), Halt::Unsound);
                // A block that was cut off is in no leaf.
                wallet.verify_blocks(|file, number| is_doubtful || changed.has(file, number))?;
                Ok(Some(child))
            });
            match verified {
                Ok(Some(child)) => {
                    self.doubtful.retain(|it| it != id);
                    self.has_verified |= self.sent.contains(id);
                    self.enter(keys, &child, changed)?;
                }
                Err(error) if self.sent.contains(id) => return Err(as_unsound(error)),
                _ => {}
            }
        }
        Ok(())
    }
}

fn as_unsound(error: anyhow::Error) -> anyhow::Error {
    match error
        .downcast_ref()
        .and_then(keystore_core::Error::damage_kind)
    {
        Some(_) => error.context(Halt::Unsound),
        None => error,
    }
}
