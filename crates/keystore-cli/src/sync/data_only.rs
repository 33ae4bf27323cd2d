//! Sends a split wallet's data files alone. Without the wallet file nothing can be merged, so this
//! is a backup: each snapshot follows all the heads.

use anyhow::{Result, bail, ensure};

use super::format::{Census, Marker, SnapshotId};
use super::halt::Halt;
use super::link::{ATTEMPTS, Link};
use super::protocol::{Choices, Outcome};
use super::soundness::{require_strong_keys, verify_holes};
use super::transfer::{Avoided, Draft, Key, Local, Snapshot, Survey, Upload};
use crate::access::unlock::{Effort, Session};

pub(crate) fn send(
    link: &mut Link<'_>,
    session: &Session,
    (choices, avoided): (&Choices, &Avoided),
    outcome: &mut Outcome,
) -> Result<()> {
    let (mut upload, mut attempts) = (Upload::default(), 0);
    let result = loop {
        attempts += 1;
        match attempt(link, session, (choices, avoided), &mut upload) {
            Err(error) if attempts < ATTEMPTS && Halt::is_restless(&error) => {}
            result => break result,
        }
    };
    outcome.sent = link.finish(result)?.map(|id| (id, upload.bytes));
    Ok(())
}

/// All the heads, and those that can be read.
fn heads(link: &Link<'_>, choices: &Choices) -> Result<(Vec<SnapshotId>, Vec<Snapshot>)> {
    let (listed, mut read) = (link.archive.heads()?, Vec::new());
    let last = link.contact.last.as_ref().map(|it| it.id);
    for &id in &listed {
        let open = || {
            let sealed = link.sealed(id)?;
            ensure!(sealed.front.is_data_only(), Halt::NotDataOnly);
            link.keys.open(&sealed, Effort::None)
        };
        match open() {
            Ok(Some(head)) => read.push(head),
            Ok(None) if last == Some(id) || choices.accepts(id) => {}
            Ok(None) => bail!(Halt::Unproven(id)),
            Err(error) if choices.resend && Halt::is_of_object(&error) => {}
            Err(error) => return Err(error),
        }
    }
    if let Some(last) = last.filter(|it| !choices.resend && !listed.contains(it))
        && read.len() == listed.len()
        && !link.archive.any_includes(&read, last)?
    {
        return Err(link.archive.explain_loss(last));
    }
    Ok((listed, read))
}

fn attempt(
    link: &mut Link<'_>,
    session: &Session,
    (choices, avoided): (&Choices, &Avoided),
    upload: &mut Upload,
) -> Result<Option<SnapshotId>> {
    let wallet = session.read()?;
    ensure!(
        wallet.info().data_files() > 0,
        "--data-only is for a split wallet, and {} has no data files",
        session.title()
    );
    if link.contact.last.is_none() {
        require_strong_keys(&wallet)?;
    }
    let (key, survey) = (Key::of(wallet.keys()), Survey::of(&wallet.blocks()?)?);
    verify_holes(&wallet, &survey)?;
    drop(wallet);
    let (mut parents, mut read) = heads(link, choices)?;
    if let (Avoided::None, [head]) = (avoided, &read[..])
        && head.body.digest == survey.digest()
    {
        return link.remember(head).map(|()| None);
    }
    if link.begins_lease() {
        *upload = Upload::default();
        (parents, read) = heads(link, choices)?;
    }
    let mut keys = Marker::default();
    for proof in read
        .iter()
        .flat_map(|it| &it.body.proofs)
        .chain([&key.sealing.proof()])
    {
        keys.note_key(*proof);
    }
    let draft = Draft {
        id: SnapshotId::after(&parents, key.id)?,
        wallet: link.wallet,
        key: &key,
        parents: (&parents, &read),
        edits: Vec::new(),
        proofs: keys.proofs,
        slots: Vec::new(),
        census: Census::default(),
        origins: Vec::new(),
        unlocking: Vec::new(),
        local: Local {
            wallet: &session.locked(),
            survey: &survey,
        },
        heads: read.iter().collect(),
        avoided,
    };
    let snapshot = link.publish((upload, draft), session, &parents)?;
    Ok(Some(snapshot.id))
}
