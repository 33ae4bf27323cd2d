//! Verifies some data blocks, whichever values they belong to.

use super::Values;
use super::batch::{BATCH, Batch};
use crate::directory::Handle;
use crate::error::{Error, Result};
use crate::format::BlockId;
use crate::format::data::Check;
use crate::metadata::Kind;
use crate::pipeline;

impl Values {
    pub fn verify_chosen(&self, is_chosen: &(dyn Fn(BlockId) -> bool + Sync)) -> Result<()> {
        let directory = &self.directory;
        let has_value =
            |it: &Handle| directory[*it].kind != Kind::Wallet && directory[*it].fault.is_none();
        let mut handles: Vec<Handle> = directory.handles().filter(has_value).collect();
        // Neighbours share a page.
        handles.sort_unstable();
        let (mut rest, mut offset) = (&handles[..], 0);
        let produce = |Batch { fragments, .. }: &mut Batch| {
            fragments.clear();
            fragments.reserve_exact(BATCH);
            while let Some(&handle) = rest.first().filter(|_| fragments.len() < BATCH) {
                let held = fragments.len();
                directory.fragments(handle, offset..u64::MAX, BATCH, fragments)?;
                let end = fragments[held..].last().map(|it| it.end());
                match end.filter(|end| *end < directory[handle].stored()) {
                    Some(end) => offset = end,
                    None => (rest, offset) = (&rest[1..], 0),
                }
                (fragments.extract_if(held.., |it| !is_chosen(it.block))).for_each(drop);
            }
            Ok(!fragments.is_empty())
        };
        let verify = |batch: &mut Batch| {
            (self.fill(batch, Check::Block))
                .map_err(|error| self.blame(batch, &handles).unwrap_or(error))
        };
        pipeline::run(self.context().threads, produce, verify, |_| Ok(()))
    }

    /// The error of the first fragment that fails by itself, with its entry's name.
    fn blame(&self, batch: &Batch, handles: &[Handle]) -> Option<Error> {
        batch.fragments.iter().find_map(|fragment| {
            let Err(Error::Corrupted { kind, cause }) =
                self.read_one(fragment, &mut Batch::default())
            else {
                return None;
            };
            let mut nodes = handles.iter().map(|it| &self.directory[*it]);
            let node = nodes.find(|node| node.id == fragment.entry)?;
            Some(Error::damaged(kind, &node.name, cause))
        })
    }
}
