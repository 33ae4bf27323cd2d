//! Keeps a mount's changes when git, cp or a sync tool takes the wallet's file from it.

use std::fs::{self, File};
use std::io;
use std::os::fd::AsRawFd;
use std::path::PathBuf;

use keystore_core::{Error, Transaction, Wallet};

use crate::terminal::escape::{escape, escape_path};
use crate::terminal::report;

pub(super) struct Rescue {
    path: PathBuf,
    /// Tells where the file went, if its directory was moved.
    mounted: File,
    is_split: bool,
    pub has_diverted: bool,
    /// Whether changes were lost that no save has reported yet.
    pub has_loss: bool,
}

impl Rescue {
    pub fn of(wallet: &Wallet) -> io::Result<Self> {
        let path = std::path::absolute(wallet.paths().into_iter().next().unwrap_or_default())?;
        Ok(Self {
            mounted: File::open(&path)?,
            path,
            is_split: wallet.info().data_files() > 0,
            has_diverted: false,
            has_loss: false,
        })
    }

    /// Must come before each change: one that meets an overwritten file half way cannot go on.
    pub fn divert_if_due(&mut self, transaction: &mut Transaction<'_>) -> Result<(), Error> {
        if transaction.is_undisturbed() {
            return Ok(());
        }
        let copy = self.conflict_copy();
        let lost = transaction.divert(&copy)?;
        report::warning(format_args!(
            "another program replaced the wallet, so the mount takes no more data after its next \
             save; its changes go to '{}': unmount, then use 'akt merge'",
            escape_path(&copy)
        ));
        for name in &lost {
            let name = escape(name);
            report::warning(format_args!(
                "the unsaved changes to '{name}' were overwritten"
            ));
        }
        (self.has_diverted, self.has_loss) = (true, !lost.is_empty());
        Ok(())
    }

    fn conflict_copy(&self) -> PathBuf {
        let moved = || fs::read_link(format!("/proc/self/fd/{}", self.mounted.as_raw_fd())).ok();
        let has_directory = |path: &PathBuf| path.parent().is_some_and(|it| it.is_dir());
        let in_home = || Some(std::env::home_dir()?.join(self.path.file_name()?));
        let beside = (Some(self.path.clone()).filter(has_directory))
            .or_else(|| moved().filter(has_directory))
            .or_else(in_home);
        // The extension decides where data files are, and the copy needs its own.
        let suffix = if self.is_split { ".akt" } else { "" };
        let number = getrandom::u32().unwrap_or_else(|_| std::process::id());
        (beside.unwrap_or_default()).with_extension(format!("conflict-{number:08x}{suffix}"))
    }
}
