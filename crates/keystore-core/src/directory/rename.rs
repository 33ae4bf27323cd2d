//! Renaming, under the writer's rules of `edit`.

use super::edit::{Release, expect_fit};
use super::{Directory, Handle, Node};
use crate::error::{Error, Result};
use crate::format::page::{Name, SMALLEST_RUN};
use crate::metadata::Kind;
use crate::storage::Space;

impl Directory {
    /// Gives an entry that has no fault a name that is free, and returns its handle from now on.
    pub fn rename(
        &mut self,
        handle: Handle,
        name: &[u8],
        space: &mut Space,
        release: Release<'_>,
    ) -> Result<Handle> {
        let node = &self.nodes[handle.0 as usize];
        let renamed = if self.chain.edit(node.home, |page| {
            page.replace_name(&Name {
                name,
                ..node.as_name()
            })
        })? {
            self.withdraw(handle);
            self.node_mut(handle).name = name.into();
            handle
        } else {
            self.relocate(handle, name, space, release)?
        };
        self.publish(renamed);
        Ok(renamed)
    }

    /// The name no longer fits where it is, and may not follow its first run, so all records move.
    /// The data blocks name the entry's id, which therefore stays: the new name and runs go to
    /// pages past all that hold the old ones, to keep the two apart meanwhile.
    fn relocate(
        &mut self,
        handle: Handle,
        name: &[u8],
        space: &mut Space,
        release: Release<'_>,
    ) -> Result<Handle> {
        let Node {
            id,
            kind,
            created,
            updated,
            ..
        } = self[handle];
        let attributes = self[handle].attributes();
        let child = (kind == Kind::Wallet)
            .then(|| self.child(handle))
            .transpose()?;
        let fields = Name {
            id,
            kind: kind.code(),
            name,
            created,
            updated,
            size: 0,
        };
        self.all_or_poison(|this| {
            this.drop_strays(id, space, release)?;
            let (old, last) = (&this[handle], this.chain.last);
            let shared = old.home == last || old.runs.last().is_some_and(|run| run.page == last);
            let fits = !shared && this.chain.has_room(last, fields.room() + SMALLEST_RUN);
            let home = if fits { last } else { this.chain.grow(space)? };
            expect_fit(this.chain.edit(home, |page| page.push_name(&fields))?)?;
            let moved = this.add_node(Node::new(fields, home));
            match &child {
                Some((place, outer)) => this.link_child(moved, *place, outer, space)?,
                None => this.copy_records(handle, moved, space)?,
            }
            this.remove(handle, space, &mut |_, _| Ok(()))?;
            this.update(moved, updated, attributes, space)?;
            Ok(moved)
        })
    }

    fn copy_records(&mut self, from: Handle, to: Handle, space: &mut Space) -> Result<()> {
        let mut fragments = Vec::new();
        while self[to].stored() < self[from].stored() {
            self.fragments(from, self[to].stored()..u64::MAX, 64, &mut fragments)?;
            fragments
                .iter()
                .try_for_each(|fragment| self.append(to, fragment, space))?;
            fragments.clear();
            // On a full disk the pages stay in memory, and the commit reports it.
            if let Err(error @ Error::Io { .. }) = self.spill(space) {
                return Err(error);
            }
        }
        Ok(())
    }
}
