//! Keeps a mount's changes when git or a sync tool puts another file in the wallet's place.

use std::fs::File;
use std::io::{self, Seek};
use std::path::{Path, PathBuf};

use fuser::Errno;
use keystore_core::Wallet;

use super::Answer;
use crate::terminal::escape::escape_path;
use crate::terminal::report;

pub(super) struct Rescue {
    /// The mounted file, which this still reaches once it has lost its name.
    mounted: File,
    /// It differs only in its extension, so that a split wallet's data files are still found.
    copy: PathBuf,
    is_replaced: bool,
    is_due: bool,
}

impl Rescue {
    pub fn of(wallet: &Wallet) -> io::Result<Self> {
        let path = std::path::absolute(wallet.paths().into_iter().next().unwrap_or_default())?;
        let extension = format!(
            "conflict-{:08x}",
            getrandom::u32().map_err(|_| io::ErrorKind::Other)?
        );
        Ok(Self {
            mounted: File::open(&path)?,
            copy: path.with_extension(extension),
            is_replaced: false,
            is_due: false,
        })
    }

    /// A save has gone to the file that lost its name.
    pub fn note_replaced(&mut self) {
        if !self.is_replaced {
            report::warning(format_args!(
                "another program replaced the wallet, so the mount takes no more data; its changes go to '{}': unmount, then use 'akt merge'",
                escape_path(&self.copy)
            ));
        }
        (self.is_replaced, self.is_due) = (true, true);
    }

    /// Each further save would copy the whole wallet, and the user may not have seen the warning.
    pub fn check_writable(&self) -> Answer<()> {
        if self.is_replaced {
            Err(Errno::EROFS)
        } else {
            Ok(())
        }
    }

    pub fn copy_if_due(&mut self) -> Answer<()> {
        if self.is_due {
            self.write_copy()?;
            self.is_due = false;
        }
        Ok(())
    }

    fn write_copy(&mut self) -> io::Result<()> {
        let directory = self.copy.parent().unwrap_or(Path::new("/"));
        let mut draft = tempfile::NamedTempFile::new_in(directory)?;
        self.mounted.rewind()?;
        io::copy(&mut self.mounted, draft.as_file_mut())?;
        draft.as_file().sync_all()?;
        draft.persist(&self.copy)?;
        File::open(directory)?.sync_all()
    }
}
