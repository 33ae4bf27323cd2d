//! Making, finding, moving and removing names.

use std::time::SystemTime;

use fuser::{Errno, FileAttr, INodeNo};
use keystore_core::Kind;

use super::{Answer, BLOCK, Node, Shape, Store, Volume};

/// More might not fit in one commit. Told that it cannot rename, `mv` copies.
const MAX_MOVES: usize = 200_000;

/// A directory, and a name in it.
pub(in super::super) type Place<'a> = (INodeNo, &'a [u8]);

impl Volume {
    /// Counts as a reference of the kernel's, until [`Self::forget`].
    pub fn look_up(&mut self, (parent, component): Place<'_>) -> Answer<FileAttr> {
        let inode = self.tree.child(parent, component)?.ok_or(Errno::ENOENT)?;
        self.tree.get_mut(inode)?.lookups += 1;
        self.status(inode)
    }

    pub fn forget(&mut self, inode: INodeNo, lookups: u64) -> Answer<()> {
        let node = self.tree.get_mut(inode)?;
        node.lookups = node.lookups.saturating_sub(lookups);
        self.discard_if_unused(inode)
    }

    pub(super) fn discard_if_unused(&mut self, inode: INodeNo) -> Answer<()> {
        let node = self.tree.get(inode)?;
        if node.parent.is_none() && node.lookups == 0 && node.opens == 0 {
            self.remove_entry(inode)?;
            self.tree.discard(inode);
        }
        Ok(())
    }

    pub(super) fn remove_entry(&mut self, inode: INodeNo) -> Answer<()> {
        let node = self.tree.get_mut(inode)?;
        if node.has_entry {
            self.store.remove(&node.name)?;
        }
        // The name may soon be another's.
        (node.has_entry, node.name) = (false, Vec::new());
        Ok(())
    }

    /// Makes a file, a directory, or a link to `value`, and looks it up.
    pub fn make(
        &mut self,
        place: Place<'_>,
        shape: Shape,
        mode: u32,
        value: &[u8],
    ) -> Answer<FileAttr> {
        let (parent, component) = place;
        if self.tree.child(parent, component)?.is_some() {
            return Err(Errno::EEXIST);
        }
        let name = self.tree.name_in(parent, component)?;
        Store::check_name(&name)?;
        self.store.make_room(value.len() as u64)?;
        self.give_entries(parent)?;
        let mut node = Node::new(name, shape, mode, SystemTime::now());
        node.size = value.len() as u64;
        let kind = match shape {
            Shape::Directory => Kind::Directory,
            _ => Kind::File,
        };
        self.store.add(&node.name, kind, node.attributes(), value)?;
        let inode = self.tree.add(node);
        self.tree.link(parent, component, inode)?;
        self.touch_directory(parent)?;
        self.look_up(place)
    }

    fn touch_directory(&mut self, inode: INodeNo) -> Answer<()> {
        let node = self.tree.get_mut(inode)?;
        node.touch();
        if node.has_entry && !node.damaged {
            self.store.set_attributes(&node.name, node.attributes())?;
        }
        Ok(())
    }

    fn check_removable(&self, inode: INodeNo) -> Answer<()> {
        match self.tree.get(inode)? {
            node if node.shape == Shape::ChildWallet => Err(Errno::EPERM),
            node if !node.children.is_empty() => Err(Errno::ENOTEMPTY),
            _ => Ok(()),
        }
    }

    /// Frees a name. With `keep`, its contents stay until the kernel is done with them.
    fn vacate(&mut self, (parent, component): Place<'_>, inode: INodeNo, keep: bool) -> Answer<()> {
        let node = self.tree.get_mut(inode)?;
        if keep && node.shape != Shape::Directory && !node.damaged {
            node.name = self.store.detach(&node.name)?;
        } else {
            self.remove_entry(inode)?;
        }
        self.tree.unlink(parent, component)?;
        self.discard_if_unused(inode)
    }

    /// Removes a file, a link or an empty directory.
    pub fn remove(&mut self, place: Place<'_>) -> Answer<()> {
        let inode = self.tree.child(place.0, place.1)?.ok_or(Errno::ENOENT)?;
        self.check_removable(inode)?;
        self.store.make_room_to_shrink();
        self.vacate(place, inode, self.tree.get(inode)?.opens > 0)?;
        self.touch_directory(place.0)
    }

    /// All that can fail is checked first, and no save comes between the steps.
    pub fn rename(&mut self, from: Place<'_>, to: Place<'_>, may_replace: bool) -> Answer<()> {
        let inode = self.tree.child(from.0, from.1)?.ok_or(Errno::ENOENT)?;
        let replaced = self.tree.child(to.0, to.1)?;
        let name = match replaced {
            Some(_) if !may_replace => return Err(Errno::EEXIST),
            Some(same) if same == inode => return Ok(()),
            Some(replaced) => {
                self.check_removable(replaced)?;
                // Not the name that is shown, if that is a made-up one.
                self.tree.get(replaced)?.name.clone()
            }
            None => self.tree.name_in(to.0, to.1)?,
        };
        let moves = self.plan_moves(inode, &name, replaced)?;
        // A file must not be saved under its new name without all that was written to it.
        self.store.drain()?;
        self.give_entries(to.0)?;
        let moved = self.apply_moves(from, to, replaced, moves);
        moved.inspect_err(|_| self.store.abandon())
    }

    /// The new name of a node and of each below it, once it is sure that all can have theirs.
    fn plan_moves(
        &mut self,
        top: INodeNo,
        top_name: &[u8],
        replaced: Option<INodeNo>,
    ) -> Answer<Vec<(INodeNo, Vec<u8>)>> {
        let old_length = self.tree.get(top)?.name.len();
        let replaced = replaced.map(|inode| self.tree.get(inode)).transpose()?;
        let top_name_is_freed = replaced.is_some_and(|node| node.has_entry);
        // An entry that outgrows its block moves, with the keys of all its fragments.
        let room_for = |node: &Node| BLOCK + node.size / 64;
        let (mut moves, mut room) = (Vec::new(), replaced.map_or(0, room_for));
        for inode in self.tree.subtree(top)? {
            let node = self.tree.get(inode)?;
            let name = [top_name, node.name.get(old_length..).ok_or(Errno::EIO)?].concat();
            Store::check_name(&name)?;
            if node.damaged {
                return Err(Errno::EIO);
            }
            let is_freed = inode == top && top_name_is_freed;
            if node.has_entry && !is_freed && self.store.contains(&name)? {
                return Err(Errno::EEXIST);
            }
            room += room_for(node);
            moves.push((inode, name));
        }
        if moves.len() > MAX_MOVES {
            return Err(Errno::EXDEV);
        }
        self.store.make_room(room)?;
        Ok(moves)
    }

    fn apply_moves(
        &mut self,
        from: Place<'_>,
        to: Place<'_>,
        replaced: Option<INodeNo>,
        moves: Vec<(INodeNo, Vec<u8>)>,
    ) -> Answer<()> {
        let top = self.tree.child(from.0, from.1)?.ok_or(Errno::ENOENT)?;
        if let Some(replaced) = replaced {
            // Even if it is not open: a program that has just looked it up must find one or the other.
            self.vacate(to, replaced, true)?;
        }
        for (inode, name) in moves {
            let node = self.tree.get_mut(inode)?;
            if node.has_entry {
                self.store.rename(&node.name, &name)?;
            }
            node.name = name;
        }
        self.tree.unlink(from.0, from.1)?;
        self.tree.link(to.0, to.1, top)?;
        self.touch_directory(from.0)?;
        self.touch_directory(to.0)
    }
}
