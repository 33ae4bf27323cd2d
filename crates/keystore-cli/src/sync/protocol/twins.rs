//! Machines that merge the same heads at once send *twins*, which have the same edits. If each then
//! merged those, and always before it saw what the others sent, they would never come to one head.

use anyhow::Result;

use super::Syncer;
use super::heads::{Head, Heads};
use super::own::Own;

impl Syncer<'_, '_> {
    /// Whether the pending heads hold nothing new, and are left to the machine that has the least
    /// twin. That one may be gone, so it is waited for once.
    pub(super) fn leaves_twins(
        &mut self,
        own: &Own,
        heads: &Heads,
        pending: &[&Head],
    ) -> Result<bool> {
        let made = heads.snapshots().find(|it| own.marker.made == Some(it.id));
        let least = pending.iter().map(|it| it.snapshot.id).min();
        let leaves = !self.choices.needs_one_head
            && least != self.link.contact.awaited
            && made.is_some_and(|made| {
                least < Some(made.id)
                    && pending
                        .iter()
                        .all(|it| it.snapshot.body.edits == made.body.edits)
            })
            && self.is_sent(own, heads)?;
        if leaves {
            self.link.contact.awaited = least;
        }
        Ok(leaves)
    }
}
