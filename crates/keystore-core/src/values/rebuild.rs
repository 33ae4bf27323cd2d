//! Writes a directory anew without gaps, and moves data blocks down, for compaction.

use std::slice;
use std::sync::Arc;

use super::Values;
use super::batch::BATCH;
use crate::directory::{Directory, Handle};
use crate::error::{DamageKind, Error, Result};
use crate::format::BLOCK;
use crate::format::data::{self, Fragment};

use crate::metadata::Kind;
use crate::storage::Space;

impl Values {
    /// The same entries in fresh pages; this directory's pages are released.
    /// With `move_data`, the blocks in a file's tail go to its holes.
    pub fn rebuilt(&self, move_data: bool, space: &mut Space) -> Result<Directory> {
        let old = &self.directory;
        old.blocks().for_each(|block| space.release(block));
        let mut new = Directory::create(Arc::clone(self.context()), old.last_id(), space)?;
        for handle in old.sorted() {
            self.require_whole(handle)?;
            let node = &old[handle];
            let copy = new.add(
                node.id,
                &node.name,
                node.kind,
                (node.created, node.updated),
                space,
            )?;
            if node.kind == Kind::Wallet {
                let (place, outer) = old.child(handle)?;
                new.link_child(copy, place, &outer, space)?;
            }
            let mut fragments = Vec::new();
            while new[copy].stored() < node.size() {
                fragments.clear();
                old.fragments(handle, new[copy].stored()..u64::MAX, BATCH, &mut fragments)?;
                for fragment in &mut fragments {
                    if move_data && space.is_in_tail(fragment.block) {
                        self.move_down(handle, fragment, space)?;
                    }
                    new.append(copy, fragment, space)?;
                }
                new.spill(space)?;
            }
            new.update(copy, node.updated, node.attributes(), space)?;
            new.publish(copy);
            new.spill(space)?;
        }
        Ok(new)
    }

    fn move_down(&self, handle: Handle, fragment: &mut Fragment, space: &mut Space) -> Result<()> {
        let (context, from) = (self.context(), fragment.block);
        let Some(to) = space.allocate_below(from)? else {
            return Ok(());
        };
        let (mut block, keys) = ([0; BLOCK], &context.keys);
        context.disk.read(from, slice::from_mut(&mut block))?;
        data::open_descriptor(keys, from, &mut block).map_err(|flaw| {
            Error::damaged(
                DamageKind::DataBlock,
                &self.directory[handle].name,
                format!("{from} {flaw}"),
            )
        })?;
        fragment.block = to;
        data::readdress(keys, fragment, &mut block);
        context.disk.write(to, &block)?;
        space.release(from);
        self.report_progress(fragment.size);
        Ok(())
    }
}
