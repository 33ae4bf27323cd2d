//! Makes files from a snapshot: a wallet, its data files, or a copy to repair it from.

use std::path::Path;

use anyhow::{Context as _, Result, bail, ensure};
use keystore_core::replica::Replica;

use super::format::{Digest, SnapshotId};
use super::halt::Halt;
use super::link::Link;
use super::protocol::marker_of;
use super::transfer::{self, Archive, Folder, Snapshot, Survey};
use crate::access::unlock::{Effort, Session};
use crate::terminal::escape::escape;
use crate::terminal::report;

/// The heads, or the snapshot that is called `name`. There is at least one.
fn candidates(archive: &Archive, name: Option<&str>) -> Result<Vec<SnapshotId>> {
    let ids = match name {
        Some(name) => {
            let mut ids = archive.ids(Folder::Snapshots)?;
            ids.retain(|id| id.is_called(name));
            let name = escape(name);
            ensure!(
                !ids.is_empty(),
                "the remote has no snapshot '{name}'; 'akt sync --list' shows what it has"
            );
            ids
        }
        None => archive.heads()?,
    };
    if ids.is_empty() {
        match archive.ids(Folder::Snapshots)?.first() {
            Some(id) => bail!(Halt::NotArrived(Folder::Heads.path(id))),
            None => {
                bail!("the remote holds no wallet; check its name, or send one with 'akt sync'")
            }
        }
    }
    Ok(ids)
}

/// What the remote knows its wallet by.
pub(crate) fn identity_on(archive: &Archive, name: Option<&str>) -> Result<Digest> {
    let front = archive.require(candidates(archive, name)?[0])?.front;
    ensure!(!front.is_data_only(), Halt::DataOnly);
    Ok(front.wallet)
}

impl Link<'_> {
    /// The named snapshot, or else the head with the latest keys. It tells whether there are others.
    fn chosen(&self, name: Option<&str>) -> Result<(Snapshot, bool)> {
        let ids = candidates(&self.archive, name)?;
        let mut rivals = Vec::<(u32, SnapshotId)>::new();
        for &id in &ids {
            if rivals.iter().all(|(_, known)| known.key != id.key) {
                rivals.push((self.sealed(id)?.front.keys_so_far, id));
            }
        }
        rivals.sort_by(|a, b| b.cmp(a));
        // Anyone can claim the most keys. Only a proof shows which came later.
        let mut best = None::<Snapshot>;
        for (_, id) in rivals {
            if best.as_ref().is_some_and(|it| it.knows(id.key)) {
                continue;
            }
            // A credential may be in only one of the heads under this key.
            let open = |id| {
                self.open(id, Effort::Asking)?
                    .context(Halt::NeedsCredential(id))
            };
            let mut others = ids.iter().filter(|it| it.key == id.key && **it != id);
            let head =
                open(id).or_else(|error| others.find_map(|id| open(*id).ok()).ok_or(error))?;
            if let Some(other) = &best {
                ensure!(head.knows(other.id.key), Halt::Rivals(other.id, head.id));
            }
            best = Some(head);
        }
        Ok((best.context("the remote holds no wallet")?, ids.len() > 1))
    }

    fn whole(&self, snapshot: &Snapshot) -> Result<Replica> {
        let data_dir = self.keys.opener.data_dir();
        let replica = Replica::empty(&self.keys.path, data_dir, snapshot.layout())?;
        transfer::fetch(&self.archive, snapshot, None, &replica)?;
        Ok(replica)
    }

    /// Makes the wallet. Returns it if the remote has further heads for it to take in.
    pub(crate) fn clone_wallet(&mut self, name: Option<&str>) -> Result<Option<Session>> {
        self.leased(|link| {
            let (snapshot, has_others) = link.chosen(name)?;
            let replica = link.whole(&snapshot)?;
            // Its sender has opened these very blocks, so the directory need not be read back.
            let keys = link.keys.session(&replica, &snapshot)?.keys().clone();
            replica.publish().map_err(|error| match &error {
                // Even an identical one may be another copy's, whose removals would wipe our blocks.
                keystore_core::Error::WalletExists { path, .. } if *path != link.keys.path => {
                    anyhow::anyhow!(
                        "the data file {error}; if an interrupted clone left it and no other copy \
                         of the wallet uses it, remove it and those of the same UUID, \
                         or else name another directory with -d"
                    )
                }
                _ => error.into(),
            })?;
            if name.is_none() {
                link.remember(&snapshot)?;
            }
            link.keys.opener.offer_to_agent(&link.keys.path, &keys)?;
            let reopen = || link.keys.opener.reopen(&link.keys.path, &keys);
            has_others.then(reopen).transpose()
        })
    }

    /// The snapshot that was made of this very wallet file, or else the latest.
    fn fitting(&self, own: &Survey, name: Option<&str>, replace: bool) -> Result<Snapshot> {
        let own = own.wallet_file();
        let ids = match name {
            Some(_) => candidates(&self.archive, name)?,
            None => self.archive.ids(Folder::Snapshots)?,
        };
        let mut latest = None;
        for id in ids {
            match self.snapshot(id)? {
                Some(snapshot) if snapshot.body.wallet_file == own => return Ok(snapshot),
                snapshot => latest = latest.or(snapshot),
            }
        }
        let latest = latest.context("the remote has no snapshot under this wallet file's keys")?;
        ensure!(
            !replace || name.is_some(),
            "the wallet file has changed since any snapshot, so replacing its data files would lose \
             values; 'akt verify --repair --from REMOTE' takes just what is damaged"
        );
        report::warning(format_args!(
            "the wallet file is not the one that snapshot {} was made with; 'akt verify' shows \
             whether values are missing",
            latest.id.short()
        ));
        Ok(latest)
    }

    /// Makes the data files that the wallet file of `session` lacks, or with `replace` all.
    pub(crate) fn clone_data(
        &mut self,
        session: &Session,
        name: Option<&str>,
        replace: bool,
    ) -> Result<()> {
        let tolerant = session.locked().with_options(|it| it.tolerate_damage(true));
        let own = Survey::of(&tolerant.blocks()?)?;
        self.leased(|link| {
            let mut snapshot = link.fitting(&own, name, replace)?;
            snapshot.body.files.retain(|file| file.id != 0);
            ensure!(
                !snapshot.body.files.is_empty(),
                "the wallet has no data files"
            );
            let (present, files) = (own.layout(), &mut snapshot.body.files);
            let is_missing = |id| present.iter().all(|(it, _)| *it != id);
            if !replace && files.iter().any(|it| is_missing(it.id)) {
                files.retain(|it| is_missing(it.id));
            }
            let layout = [vec![(0, 1)], snapshot.layout()].concat();
            let replica = Replica::empty(&link.keys.path, link.keys.opener.data_dir(), layout)?;
            transfer::fetch(&link.archive, &snapshot, None, &replica)?;
            replica.publish_data_files(replace)?;
            if name.is_none() && snapshot.front.is_data_only() {
                link.remember(&snapshot)?;
            }
            Ok(())
        })
    }

    /// The wallet as it was when it was last synced, under the name `title`. No file shows.
    pub(crate) fn copy_of(&mut self, session: &Session, title: &Path) -> Result<Session> {
        let marker = marker_of(&session.read()?).unwrap_or_default();
        self.leased(|link| {
            // The marker may be what is damaged.
            let ids = (marker.claims()).chain(link.contact.last.as_ref().map(|it| it.id));
            let mut claimed = ids.map(|id| link.snapshot(id).transpose());
            let snapshot = match claimed.find_map(|it| it) {
                Some(snapshot) => snapshot?,
                None => link.chosen(None)?.0,
            };
            if !snapshot.front.is_data_only() {
                return Ok(link
                    .keys
                    .session(&link.whole(&snapshot)?, &snapshot)?
                    .called(title));
            }
            let (local, options) = (session.locked(), link.keys.opener.replica_options()?);
            let layout = [&local.blocks()?.layout()[..1], &snapshot.layout()].concat();
            let replica = Replica::over(&local, layout)?;
            transfer::fetch(&link.archive, &snapshot, None, &replica)?;
            let locked = replica.open(&options.tolerate_damage(true))?;
            Session::over(title, &locked, session.keys()).context(Halt::Restless)
        })
    }
}
