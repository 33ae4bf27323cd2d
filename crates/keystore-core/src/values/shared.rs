//! Tells, without decrypting, that two copies of a wallet hold the same value.

use std::slice;

use super::Values;
use super::batch::BATCH;
use crate::crypto::equal;
use crate::directory::Handle;
use crate::error::Result;
use crate::format::BLOCK;
use crate::format::data::Fragment;

fn is_same(ours: &Fragment, theirs: &Fragment) -> bool {
    ours.size == theirs.size
        && equal(&*ours.key.key, &*theirs.key.key)
        && equal(&*ours.key.iv, &*theirs.key.iv)
}

impl Values {
    /// Both entries are values without a fault. Each fragment gets a random key when it is written,
    /// and keeps it when it moves. Only the Ada tool writes under a key again, which it dates.
    pub fn shares_value(
        &self,
        handle: Handle,
        (other, their_handle): (&Self, Handle),
        compared_blocks: u64,
    ) -> Result<bool> {
        let (node, theirs) = (&self.directory[handle], &other.directory[their_handle]);
        if (node.size(), node.metadata()) != (theirs.size(), theirs.metadata()) {
            return Ok(false);
        }
        let (mut offset, mut compared) = (0, 0);
        let (mut ours, mut theirs) = (Vec::new(), Vec::new());
        while offset < node.size() {
            let limit = BATCH.min(node.fragments() as usize);
            ours.clear();
            theirs.clear();
            (self.directory).fragments(handle, offset..u64::MAX, limit, &mut ours)?;
            (other.directory).fragments(their_handle, offset..u64::MAX, limit, &mut theirs)?;
            let Some(last) = ours.last().filter(|_| ours.len() == theirs.len()) else {
                return Ok(false);
            };
            for (own, their) in ours.iter().zip(&theirs) {
                compared += 1;
                if !is_same(own, their)
                    || compared <= compared_blocks && self.stored(own)? != other.stored(their)?
                {
                    return Ok(false);
                }
            }
            offset = last.end();
        }
        Ok(true)
    }

    fn stored(&self, fragment: &Fragment) -> Result<[u8; BLOCK]> {
        let mut block = [0; BLOCK];
        let disk = &self.context().disk;
        (disk.read(fragment.block, slice::from_mut(&mut block))).map(|()| block)
    }
}
