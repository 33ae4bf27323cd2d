//! Copies a wallet's files as they are.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::level::Tolerance;
use super::{LockedWallet, Repair, Report, Wallet};
use crate::error::{DamageKind, Error, Result};
use crate::format::{BLOCK, BlockId, WALLET_FILE};
use crate::storage::{Draft, Files, creating};

const CHUNK: usize = 256;

/// Where [`Wallet::back_up`] puts its copy.
#[derive(Clone, Debug)]
#[must_use]
pub struct Backup {
    path: PathBuf,
    data_dir: Option<PathBuf>,
    replace: bool,
}

impl Backup {
    /// A path that must not exist.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self {
            path: path.into(),
            data_dir: None,
            replace: false,
        }
    }

    /// Where a split wallet's data files go. The default is the path without its extension.
    pub fn data_dir(self, dir: impl Into<PathBuf>) -> Self {
        Self {
            data_dir: Some(dir.into()),
            ..self
        }
    }

    /// Replaces a file at that path. Data files are never replaced, since that cannot be atomic.
    pub fn replace(self, replace: bool) -> Self {
        Self { replace, ..self }
    }
}

impl Wallet {
    /// Copies the files as they were last committed, with the children in them, and verifies this
    /// root wallet in the copy. The path names the copy only once that is done. A damaged value fails
    /// it, and so does any damage that no spare makes good if the copy is to replace a file.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let (path, copy) = (dir.path().join("secrets.akt"), dir.path().join("copy.akt"));
    /// use keystore_core::{Backup, Wallet};
    ///
    /// let mut wallet = Wallet::create(&path, "correct horse")?;
    /// wallet.set("bank", "012345")?;
    /// assert_eq!(wallet.back_up(Backup::new(&copy))?.entries(), 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn back_up(&self, backup: Backup) -> Result<Report> {
        let (target, options) = (
            Files::new(&backup.path, backup.data_dir.as_deref()),
            &self.origin.options,
        );
        if self.origin.is_child() {
            return Err(Error::invalid(
                "a child is backed up with its root wallet, not by itself",
            ));
        }
        if self.paths().iter().any(|own| target.is_at(own)) {
            return Err(Error::invalid("a wallet cannot be its own backup"));
        }
        let draft = self.copy_files(&target, backup.replace.then_some(options.lock_timeout))?;
        let mut copy = LockedWallet {
            volume: Arc::new(draft.files()),
            ..self.origin.with_options(|options| options.read_only(true))
        };
        copy.options.tolerance = Tolerance::Mendable;
        if !self.level.findings.mended.is_empty() {
            copy.repair(&self.keys, Repair::new())?;
        }
        let mut opened = copy.open(&self.keys)?;
        opened
            .level
            .values
            .progress
            .clone_from(&self.level.values.progress);
        let report = opened.verify()?;
        if let Some(damage) = report.damaged().first() {
            return Err(Error::damaged(damage.kind(), damage.name(), damage.cause()));
        }
        if let Some(problem) = report
            .problems()
            .first()
            .filter(|_| backup.replace && !report.is_mendable())
        {
            return Err(Error::corrupted(DamageKind::Directory, problem));
        }
        drop(opened);
        draft.publish().map(|()| report)
    }

    pub(super) fn copy_files<'a>(
        &self,
        target: &'a Files,
        replace: Option<Duration>,
    ) -> Result<Draft<'a>> {
        let (mut draft, path) = (target.draft(replace)?, crate::storage::Volume::path(target));
        for id in self.level.disk().file_ids() {
            let file = match id {
                WALLET_FILE => draft.wallet_file(),
                _ => draft.add_data_file(&self.origin.info.header.data_file_name(id))?,
            };
            self.copy_file(id, (file, path))?;
        }
        Ok(draft)
    }

    fn copy_file(&self, file: u32, (copy, path): (&File, &Path)) -> Result<()> {
        let (disk, mut blocks) = (self.level.disk(), vec![[0; BLOCK]; CHUNK]);
        let (mut number, mut end) = (0, disk.whole_blocks(file)?);
        while number < end {
            let chunk = &mut blocks[..CHUNK.min((end - number) as usize)];
            match disk.read(BlockId { file, number }, chunk) {
                // A writer that admits readers may cut off what it has not committed.
                Err(Error::Corrupted { .. }) => end = (end - 1).min(disk.whole_blocks(file)?),
                read => {
                    read?;
                    copy.write_all_at(chunk.as_flattened(), u64::from(number) * BLOCK as u64)
                        .map_err(|error| creating(path, error))?;
                    number += chunk.len() as u32;
                }
            }
        }
        Ok(())
    }
}
