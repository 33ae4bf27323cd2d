//! Takes the damaged fragments of a value from a copy of the wallet, where they are provably the same.

use super::Values;
use super::batch::{BATCH, Batch};
use crate::crypto::{Buffer, equal};
use crate::directory::Handle;
use crate::error::{DamageKind, Error, Result};
use crate::format::BLOCK;
use crate::format::data::{self, Fragment};
use crate::storage::Space;

impl Values {
    /// Stores the value again, whole, from its own sound fragments and those of `theirs`.
    /// Fails with [`Error::Damaged`], and changes nothing, unless every fragment is proven.
    pub fn restore(
        &mut self,
        own: Handle,
        theirs: (&Self, Handle),
        space: &mut Space,
    ) -> Result<()> {
        self.require_whole(own)?;
        theirs.0.require_whole(theirs.1)?;
        let (name, metadata) = (
            self.directory[own].name.clone(),
            self.directory[own].metadata(),
        );
        let (mut fragments, mut batch, mut plain) =
            (Vec::new(), Batch::default(), Buffer::default());
        plain.grow_to(BATCH * BLOCK);
        let fill = |this: &mut Self, new: Handle, space: &mut Space| {
            while this.directory[new].stored() < this.directory[own].stored() {
                let (start, mut length) = (this.directory[new].stored(), 0);
                fragments.clear();
                (this.directory).fragments(own, start..u64::MAX, BATCH, &mut fragments)?;
                for fragment in &fragments {
                    let piece = &mut plain[length..length + fragment.size];
                    if this.read_one(fragment, &mut batch).is_ok() {
                        piece.copy_from_slice(&batch.plain[..fragment.size]);
                    } else if !this.take_proven((own, fragment), theirs, piece) {
                        return Err(Error::damaged(
                            DamageKind::DataBlock,
                            &name,
                            "the copy cannot be proven to hold it",
                        ));
                    }
                    length += fragment.size;
                }
                this.append(new, &mut &plain[..length], space)?;
            }
            Ok(())
        };
        self.insert(&name, metadata, space, fill).map(drop)
    }

    fn take_proven(
        &self,
        (own, lost): (Handle, &Fragment),
        (copy, theirs): (&Self, Handle),
        piece: &mut [u8],
    ) -> bool {
        if !copy
            .read_at(theirs, lost.offset, piece)
            .is_ok_and(|count| count == lost.size)
        {
            return false;
        }
        // We never use a key for a second fragment. The Ada tool does: it may have written over ours
        // since the copy was made, which only the entry's time would show.
        let has_our_key = |it: Fragment| {
            (it.offset, it.size) == (lost.offset, lost.size)
                && equal(&*it.key.key, &*lost.key.key)
                && copy
                    .context()
                    .disk
                    .read_head(it.block)
                    .is_some_and(|head| data::is_sealed(&head))
        };
        let mut block = [[0; BLOCK]];
        let found = copy.directory.fragment_at(theirs, lost.offset);
        let is_as_old = self.directory[own].updated == copy.directory[theirs].updated;
        is_as_old && found.ok().flatten().is_some_and(has_our_key)
            || self.context().disk.read(lost.block, &mut block).is_ok()
                && data::describes(&self.context().keys, lost, &mut block[0], piece)
    }
}
