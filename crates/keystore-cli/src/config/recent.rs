//! Short lists in the user's state directory, which akt can do without.

use std::fs::{self, DirBuilder};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use anyhow::Result;

const REMEMBERED: usize = 64;

/// The lines that were last added to one file, the newest first.
pub(crate) struct Recent {
    path: PathBuf,
    text: String,
}

impl Recent {
    pub(crate) fn read(name: impl AsRef<Path>) -> Result<Self> {
        let path = super::state_directory()?.join(name);
        let text = fs::read_to_string(&path).unwrap_or_default();
        Ok(Self { path, text })
    }

    pub(crate) fn has(&self, line: &str) -> bool {
        self.text.lines().any(|known| known == line)
    }

    /// Returns whether it is new.
    pub(crate) fn add(self, line: &str) -> Result<bool> {
        if self.has(line) {
            return Ok(false);
        }
        let lines = [line].into_iter().chain(self.text.lines());
        if let Some(directory) = self.path.parent() {
            (DirBuilder::new().recursive(true).mode(0o700)).create(directory)?;
        }
        let lines = Vec::from_iter(lines.take(REMEMBERED));
        fs::write(&self.path, lines.join("\n") + "\n")?;
        Ok(true)
    }
}
