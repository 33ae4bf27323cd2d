//! A merge of the wallet files that a user or git names.

use std::path::Path;

use anyhow::{Context as _, Result};

use super::{Child, Choice, Guide, Job, Sessions};
use crate::access::unlock::Opener;
use crate::sync::git_driver;
use crate::terminal::escape::escape_path;
use crate::terminal::question;

/// Nothing tells which children have changed, so it enters all that it can unlock.
pub(crate) struct Files<'a>(pub &'a Opener<'a>);

impl Guide for Files<'_> {
    /// The other copy is often thrown away afterwards, and may have the only sound password or key.
    const COMPARED_BLOCKS: u64 = 4;

    fn choose(&mut self, _: &[Vec<u8>], parents: &Sessions, child: &Child) -> Result<Choice> {
        parents.enter(self.0, child, question::has_person())
    }
}

impl Files<'_> {
    pub(crate) fn open(mut self, path: &Path, other: &Path, base: Option<&Path>) -> Result<Job> {
        let opener = self.0;
        let original = opener.may_ask().then(|| git_driver::original_of(path));
        let ours = match original.flatten() {
            Some(original) => opener.open_copy(&opener.open(&original)?, path)?,
            None => opener.open(path)?,
        };
        let open_copy = |copy: &Path| {
            opener
                .open_copy(&ours, copy)
                .with_context(|| format!("cannot open '{}'", escape_path(copy)))
        };
        let theirs = open_copy(other)?;
        let bases = base.into_iter().map(open_copy).collect::<Result<_>>()?;
        Job::of(
            Sessions {
                ours,
                theirs,
                bases,
            },
            &mut self,
        )
    }
}
