//! Takes one head into the wallet: as it is, or merged. All of it happens in replicas, and only
//! the last step touches the wallet.

use anyhow::{Result, bail, ensure};
use keystore_core::replica::Blocks;

use super::Syncer;
use super::carrier::{Carrier, prevailing};
use super::heads::{Head, Heads, Standing};
use super::own::{Own, set_marker};
use super::side::Side;
use crate::access::unlock::Effort;
use crate::sync::format::{Digest, Marker};
use crate::sync::halt::Halt;
use crate::sync::joint::Surplus;
use crate::sync::merge::Doubt;
use crate::sync::transfer::{Key, Local, Survey, Upload};

impl Syncer<'_, '_> {
    pub(super) fn take_in(&mut self, own: &Own, heads: &Heads, head: &Head) -> Result<()> {
        let (survey, locked) = (own.survey(self.session)?, self.session.locked());
        let local = Local {
            wallet: &locked,
            survey: &survey,
        };
        let mut warnings = Vec::new();
        let combined = (self.combine((own, heads, head), local, &mut warnings))
            .and_then(|it| Ok((digest_after_merge(&it)?, it)));
        let (
            merged,
            Side {
                replica, session, ..
            },
        ) = match combined {
            // A replica reads the wallet's files without a lock.
            Err(_) if own.survey(self.session)? != survey => bail!(Halt::Restless),
            combined => combined?,
        };
        let keys = session.keys().clone();
        drop(session);
        let is_rekeyed = Key::of(&keys).id != own.key.id;
        if is_rekeyed {
            self.link.memory.keep_former(&own.key.wallet, &keys)?;
            self.upload = Upload::default();
        } else if head.snapshot.key.id != own.key.id {
            (self.link.memory).keep_former(&head.snapshot.key.wallet, &keys)?;
        }
        let is_unchanged = |now: &Blocks| Survey::of(now).map(|now| now == survey);
        // The next sync would not know of them, if this one is killed.
        warnings.into_iter().for_each(|it| self.outcome.warn(it));
        ensure!(replica.install(is_unchanged)?, Halt::Restless);
        self.merged = merged;
        *self.session = self.link.keys.opener.reopen(self.session.path(), &keys)?;
        self.outcome.lost_slot |= self
            .session
            .slots()?
            .iter()
            .all(|it| Some(it.id()) != self.slot_in_use);
        self.link.remember(&head.snapshot)
    }

    fn combine(
        &self,
        (own, heads, head): (&Own, &Heads, &Head),
        local: Local<'_>,
        warnings: &mut Vec<String>,
    ) -> Result<Side> {
        let snapshot = &head.snapshot;
        let is_changed = self.digest_at_marker(own, heads)? != Some(local.survey.digest());
        let theirs = self.side(snapshot, local)?;
        if let Some(made) = own.marker.made
            && !is_changed
            && head.standing != Standing::Behind
            // It may have come to the other machine through another remote.
            && (theirs.marker.has(made) || self.link.archive.includes(snapshot, made)?)
        {
            return Ok(theirs);
        }
        let mut ours = self.own_side(local)?;
        if is_changed {
            ours.marker.edits.note_change()?;
        }
        let (carrier, joint) = match prevailing(head, [&ours, &theirs])? {
            Some(carrier) => (carrier, None),
            None => {
                let (carrier, joint) =
                    self.plan_merge((own, heads, head), local, [&ours, &theirs], warnings)?;
                (carrier, Some(joint))
            }
        };
        if head.standing == Standing::Behind && !self.choices.accepts(snapshot.id) {
            warnings.push(format!(
                "took in snapshot {}, which was sent under the keys from before the rekey; whoever \
                 had those could have made its changes",
                snapshot.id.short()
            ));
        }
        let mut claims = vec![snapshot.id];
        for claim in own.marker.claims().chain(theirs.marker.claims()) {
            if !self.link.archive.includes(snapshot, claim)? {
                claims.push(claim);
            }
        }
        let (mut target, mut source) = match carrier {
            Carrier::Theirs => (theirs, ours),
            Carrier::Ours => (ours, theirs),
        };
        (source.marker).note_key(Key::of(source.session.keys()).sealing.proof());
        let mut marker = target.marker.joined(&source.marker);
        marker.set_merged(claims);
        let mark = |marker: &mut Marker| set_marker(&mut target.session.write()?, marker);
        if let Some(joint) = joint {
            (joint.revived().into_iter()).for_each(|id| marker.children.revive(id));
            let edits = [&target.marker.edits, &source.marker.edits];
            let doubt = match marker.has_doubled {
                true => Doubt::Doubles,
                // The two may have a later state in common, whose edits they have forgotten.
                false => Doubt::Base,
            };
            joint.apply(doubt, warnings, |surplus| {
                marker.edits = edits[0].merged(edits[1], surplus > Surplus::None)?;
                marker.has_doubled |= surplus == Surplus::Doubled;
                mark(&mut marker)
            })?;
        } else {
            mark(&mut marker)?;
        }
        target.marker = marker;
        // Nobody would read these after a sync in the background.
        ensure!(
            warnings.is_empty() || self.link.keys.effort == Effort::Asking,
            Halt::NeedsPerson
        );
        Ok(target)
    }
}

/// `None` for a snapshot that is taken as it is, whose digest is known.
fn digest_after_merge(result: &Side) -> Result<Option<Digest>> {
    let digest = || Ok(Survey::of(&result.session.locked().blocks()?)?.digest());
    result.marker.made.is_none().then(digest).transpose()
}
