//! Takes one head into the wallet: as it is, or merged. All of it happens in replicas, and only
//! the last step touches the wallet.

use anyhow::{Context as _, Result, bail, ensure};
use keystore_core::replica::{Blocks, Replica};

use super::Syncer;
use super::heads::{Head, Heads, Standing};
use super::own::{Own, marker_of, set_marker};
use crate::access::unlock::{Effort, Session};
use crate::sync::format::{Census, ChildDigest, Digest, Marker};
use crate::sync::halt::Halt;
use crate::sync::joint::{self, Common, Joint, Means, State, share_wallet_key};
use crate::sync::merge::Past;
use crate::sync::transfer::{Folder, Key, Local, Snapshot, Survey, Upload};

/// A state of the wallet, open in a replica.
struct Side {
    replica: Replica,
    session: Session,
    marker: Marker,
    children: Vec<ChildDigest>,
}

impl Side {
    fn new(replica: Replica, session: Session, children: &[ChildDigest]) -> Result<Self> {
        Ok(Self {
            marker: marker_of(&session.read()?)?,
            children: children.to_vec(),
            replica,
            session,
        })
    }

    fn state(&self) -> State<'_> {
        State {
            session: &self.session,
            children: &self.children,
            census: &self.marker.children,
        }
    }
}

/// The side that the other is merged into. The result has its keys, and all its children's blocks.
#[derive(Clone, Copy, PartialEq)]
enum Carrier {
    Theirs,
    Ours,
}

impl Syncer<'_, '_> {
    pub(super) fn take_in(&mut self, own: &Own, heads: &Heads, head: &Head) -> Result<()> {
        let (survey, locked) = (own.survey(self.session)?, self.session.locked());
        let local = Local {
            wallet: &locked,
            survey: &survey,
        };
        let mut warnings = Vec::new();
        let combined = (self.combine((own, heads, head), local, &mut warnings))
            .and_then(|it| Ok((self.mere_digest((own, heads), &survey, &it)?, it)));
        let (
            mere_merge,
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
        ensure!(replica.install(is_unchanged)?, Halt::Restless);
        self.mere_merge = mere_merge;
        self.outcome.warnings.extend(warnings);
        *self.session = self.link.keys.opener.reopen(self.session.path(), &keys)?;
        self.outcome.lost_slot |= self
            .session
            .slots()?
            .iter()
            .all(|it| Some(it.id()) != self.slot_in_use);
        self.link.remember(&head.snapshot)
    }

    /// That of `result`, if the wallet has put no change of its own into this merge of heads.
    fn mere_digest(
        &self,
        (own, heads): (&Own, &Heads),
        before: &Survey,
        result: &Side,
    ) -> Result<Option<Digest>> {
        let digest = before.digest();
        let is_mere = heads.open.len() > 1
            && (self.mere_merge == Some(digest)
                || (self.made(own, heads)?).is_some_and(|(_, made)| made == digest));
        let after = || Ok(Survey::of(&result.session.locked().blocks()?)?.digest());
        is_mere.then(after).transpose()
    }

    fn side(&self, snapshot: &Snapshot, local: Local<'_>) -> Result<Side> {
        let replica = self.link.replica(snapshot, local)?;
        let session = self.link.keys.session(&replica, snapshot)?;
        let side = Side::new(replica, session, &snapshot.body.children)?;
        let damaged = Halt::Damaged(Folder::Snapshots.path(snapshot.id));
        ensure!(side.marker.made == Some(snapshot.id), damaged);
        Ok(side)
    }

    fn base_sides(&self, bases: &[Snapshot], local: Local<'_>) -> Result<Vec<Side>> {
        let mut sides = Vec::new();
        for base in bases {
            let error = match self.side(base, local) {
                Ok(side) => {
                    sides.push(side);
                    continue;
                }
                Err(error) => error,
            };
            let is_lost = match error.downcast_ref() {
                Some(Halt::NotArrived(_)) if !self.choices.resend => {
                    // Pruning takes a snapshot before its packs.
                    self.link.archive.sealed(base.id)?.is_none()
                }
                _ => self.choices.resend && Halt::is_of_object(&error),
            };
            return if is_lost { Ok(Vec::new()) } else { Err(error) };
        }
        Ok(sides)
    }

    fn past_sides(&self, bases: &[Snapshot], local: Local<'_>) -> Result<Past<Side>> {
        let mut sides = Past::of(self.base_sides(bases, local)?);
        let forebears = (self.past(&bases[..sides.bases.len()]))
            .and_then(|it| Ok((self.base_sides(&it.forebears, local)?, it.forks)));
        match forebears {
            // They only spare conflicts.
            Err(error) if Halt::is_of_object(&error) => {}
            found => (sides.forebears, sides.forks) = found?,
        }
        Ok(sides)
    }

    fn combine(
        &self,
        (own, heads, head): (&Own, &Heads, &Head),
        local: Local<'_>,
        warnings: &mut Vec<String>,
    ) -> Result<Side> {
        let (keys, snapshot) = (&self.link.keys, &head.snapshot);
        let theirs = self.side(snapshot, local)?;
        let known = match self.made(own, heads)? {
            Some((made, digest)) => self
                .link
                .archive
                .includes(snapshot, made)?
                .then_some(digest),
            // It may have come to the other machine through another remote.
            None => (own.marker.made.filter(|it| theirs.marker.has(*it)))
                .and_then(|it| self.link.memory.digest_of(it)),
        };
        if known == Some(local.survey.digest()) && head.standing != Standing::Behind {
            return Ok(theirs);
        }
        let past = self.past_sides(&self.bases(own, heads, snapshot)?, local)?;
        let replica = Replica::over(local.wallet, local.survey.layout())?;
        let locked = replica.open(&keys.opener.replica_options()?)?;
        let session = Session::over(&keys.path, &locked, self.session.keys());
        let ours = Side::new(
            replica,
            session.context(Halt::Restless)?,
            &local.survey.children,
        )?;
        let their_slots = &snapshot.body.slots;
        if !own.marker.is_kin_of(&theirs.marker)
            && head.standing != Standing::Behind
            && self.slot_in_use.is_none_or(|it| !their_slots.contains(&it))
        {
            // It gets the remote's slots, so its owner must be able to open one of those.
            let key = keys.unlock_front(&self.link.sealed(snapshot.id)?, Effort::Asking)?;
            ensure!(key.is_some(), Halt::NeedsCredential(snapshot.id));
        }

        let (carrier, joint) = self.plan(head, [&ours, &theirs], &past)?;
        if past.bases.is_empty() && (!own.marker.is_new() || self.link.contact.last.is_some()) {
            warnings.push(format!(
                "the remote no longer has what the wallet had in common with snapshot {}, so nothing \
                 was deleted: removed entries may be back, and changed ones in conflict",
                snapshot.id.short()
            ));
        }
        let bases = Vec::from_iter(past.bases.iter().map(|it| &it.marker));
        if !bases.is_empty()
            && self.have_met_elsewhere(snapshot, [&ours.marker, &theirs.marker], &bases)?
        {
            warnings.push(format!(
                "some changes of snapshot {} also came through another remote or a copy of the \
                 wallet, so entries that were removed or replaced since may be back; where machines \
                 share a further remote, sync with the usual one before and after it",
                snapshot.id.short()
            ));
        }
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
        let (target, mut source) = match carrier {
            Carrier::Theirs => (theirs, ours),
            Carrier::Ours => (ours, theirs),
        };
        source
            .marker
            .note_key(Key::of(source.session.keys()).sealing.proof());
        let mut marker = target.marker.joined(&source.marker);
        marker.set_merged(claims);
        (joint.revived().into_iter()).for_each(|id| marker.children.revive(id));
        set_marker(&mut target.session.write()?, &mut marker)?;
        joint.apply(warnings)?;
        // Nobody would read these after a sync in the background.
        ensure!(
            warnings.is_empty() || keys.effort == Effort::Asking,
            Halt::NeedsPerson
        );
        Ok(target)
    }

    fn common(
        &self,
        head: &Snapshot,
        [ours, theirs]: [&Marker; 2],
        past: &Past<Side>,
    ) -> Result<Common> {
        let both = ours.children.joined(&theirs.children);
        let revived_since = |sides: &[Side]| {
            let censuses = sides.iter().map(|it| &it.marker.children);
            Vec::from_iter(censuses.flat_map(|it| both.revived_since(it)))
        };
        let mut common = Common {
            census: (past.bases.iter())
                .fold(Census::default(), |all, it| all.joined(&it.marker.children)),
            revived_since_bases: revived_since(&past.bases),
            revived_since_forebears: revived_since(&past.forebears),
            past: past.map(|it| Ok(it.session.clone()))?,
            children: Vec::from_iter(past.bases.iter().flat_map(|it| it.children.clone())),
        };
        // A marker that names a snapshot is that one's, so its revivals are known without a base.
        if let Some(made) = ours.made
            && self.link.archive.includes(head, made)?
        {
            common.census = common.census.joined(&ours.children);
        }
        // After a pruning, this spares a machine the unlocking of children that it never changed.
        if past.bases.is_empty()
            && let Some(last) = self.remembered_ancestor(ours, head)?
        {
            common.children.clone_from(&last.children);
            common.census = common.census.joined(&last.census);
            // It stands in for a base, and is no better than one within a revived child.
            common.revived_since_bases = Vec::from_iter(both.revived_since(&last.census));
        }
        Ok(common)
    }

    /// A carrier that needs less is worth more than the preferred one.
    fn plan(
        &self,
        head: &Head,
        [ours, theirs]: [&Side; 2],
        past: &Past<Side>,
    ) -> Result<(Carrier, Joint)> {
        let (keys, are_kin) = (&self.link.keys, ours.marker.is_kin_of(&theirs.marker));
        let carriers = carriers(head.standing, [ours, theirs], &past.bases)?;
        let common = self.common(&head.snapshot, [&ours.marker, &theirs.marker], past)?;
        let (mut obstacle, mut risky) = (Halt::LockedChild.into(), Vec::new());
        for (effort, may_rekey) in [
            (Effort::None, false),
            (keys.effort, false),
            (keys.effort, true),
        ] {
            let mut lossy = None;
            for &carrier in carriers {
                let (mut sides, mut copies) = ([ours, theirs], ["this machine's", "the remote's"]);
                if carrier == Carrier::Theirs {
                    sides.reverse();
                    copies.reverse();
                }
                let means = Means {
                    keys,
                    effort,
                    may_rekey,
                    copies,
                    slot_in_use: self.slot_in_use,
                };
                match Joint::plan(means, sides.map(Side::state), &common, are_kin) {
                    Ok(joint) if !joint.questions().is_empty() => risky.push((carrier, joint)),
                    Ok(joint) if joint.drops_a_slot() => lossy = lossy.or(Some((carrier, joint))),
                    Ok(joint) => return Ok((carrier, joint)),
                    Err(error) if joint::is_obstacle(&error) => obstacle = error,
                    Err(error) => return Err(error),
                }
            }
            if let Some(planned) = lossy {
                return Ok(planned);
            }
        }
        let (carrier, joint) =
            (risky.into_iter().min_by_key(|(_, it)| it.questions().len())).ok_or(obstacle)?;
        for question in joint.questions() {
            ensure!(keys.confirm(question)?, Halt::WouldLockOut);
        }
        Ok((carrier, joint))
    }
}

/// Those that may carry a merge, the preferred one first. With theirs, the result shares the most
/// blocks with what the others have.
fn carriers(
    standing: Standing,
    [ours, theirs]: [&Side; 2],
    bases: &[Side],
) -> Result<&'static [Carrier]> {
    Ok(match standing {
        Standing::Behind => &[Carrier::Ours],
        Standing::Ahead => &[Carrier::Theirs],
        Standing::Level if !ours.marker.is_kin_of(&theirs.marker) => &[Carrier::Theirs],
        Standing::Level if share_wallet_key(&ours.session, &theirs.session)? => {
            &[Carrier::Theirs, Carrier::Ours]
        }
        Standing::Level => match bases.first() {
            Some(base) if share_wallet_key(&base.session, &theirs.session)? => &[Carrier::Ours],
            _ => &[Carrier::Theirs],
        },
    })
}
