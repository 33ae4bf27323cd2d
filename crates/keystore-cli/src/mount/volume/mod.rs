//! What files and directories do. The kernel has checked permissions and types before.

mod names;

use std::collections::{HashMap, HashSet};
use std::time::SystemTime;

use fuser::{Errno, FileAttr, FileType, INodeNo};
use keystore_core::Kind;

use super::Answer;
use super::store::{BLOCK, Store};
use super::tree::{Node, Shape, Tree, is_component};

/// The most that a wallet's value can hold.
const MAX_SIZE: u64 = 1 << 44;

/// Programs size their reads and writes by this, and each costs a trip through the kernel.
const PREFERRED_REQUEST: u32 = 128 << 10;

const MAX_LINK_TARGET: usize = libc::PATH_MAX as usize - 1;

/// What `chmod`, `chown`, `truncate` or `utimensat` asks for.
pub(super) struct Changes {
    pub mode: Option<u32>,
    pub uid: Option<u32>,
    pub gid: Option<u32>,
    pub size: Option<u64>,
    pub accessed: Option<SystemTime>,
    pub modified: Option<SystemTime>,
}

pub(super) type Listing = Vec<(INodeNo, FileType, Vec<u8>)>;

pub(super) struct Volume {
    tree: Tree,
    store: Store,
    uid: u32,
    gid: u32,
    /// By handle. They are copies, so that removing entries while reading them skips none.
    listings: HashMap<u64, Listing>,
    last_handle: u64,
    /// Files whose pages the kernel holds although its cache is off.
    mapped: HashSet<INodeNo>,
}

impl Volume {
    pub fn new(tree: Tree, store: Store) -> Self {
        Self {
            tree,
            store,
            uid: rustix::process::getuid().as_raw(),
            gid: rustix::process::getgid().as_raw(),
            listings: HashMap::new(),
            last_handle: 0,
            mapped: HashSet::new(),
        }
    }

    pub fn status(&self, inode: INodeNo) -> Answer<FileAttr> {
        let node = self.tree.get(inode)?;
        Ok(FileAttr {
            ino: inode,
            size: node.size,
            blocks: node.size.div_ceil(BLOCK) * (BLOCK / 512),
            atime: node.accessed,
            mtime: node.modified,
            ctime: node.changed,
            crtime: node.changed,
            kind: node.shape.file_type(),
            perm: node.mode as u16,
            nlink: node.links(),
            uid: self.uid,
            gid: self.gid,
            rdev: 0,
            blksize: PREFERRED_REQUEST,
            flags: 0,
        })
    }

    pub fn change(&mut self, inode: INodeNo, changes: &Changes) -> Answer<FileAttr> {
        let node = self.tree.get(inode)?;
        if changes.uid.is_some_and(|uid| uid != self.uid)
            || changes.gid.is_some_and(|gid| gid != self.gid)
            || node.shape == Shape::ChildWallet
        {
            return Err(Errno::EPERM);
        }
        if node.damaged {
            return Err(Errno::EIO);
        }
        match changes.size {
            Some(size) => self.truncate(inode, size)?,
            None => self.store.make_room(0)?,
        }
        if changes.mode.is_some() || changes.modified.is_some() {
            self.give_entries(inode)?;
        }
        let node = self.tree.get_mut(inode)?;
        let before = (node.mode, node.modified);
        node.mode = changes.mode.map_or(node.mode, |mode| mode & 0o7777);
        node.modified = changes.modified.unwrap_or(node.modified);
        if node.has_entry
            && let Err(errno) = self.store.set_attributes(&node.name, node.attributes())
        {
            (node.mode, node.modified) = before;
            return Err(errno);
        }
        node.accessed = changes.accessed.unwrap_or(node.accessed);
        node.changed = SystemTime::now();
        self.status(inode)
    }

    /// Gives entries to a directory, and those above it, that were only implied. One whose name
    /// is taken, or is no path, stays as it is.
    fn give_entries(&mut self, mut inode: INodeNo) -> Answer<()> {
        while inode != INodeNo::ROOT {
            let node = self.tree.get_mut(inode)?;
            let Some(parent) = node.parent else { break };
            if !node.has_entry
                && node.name.split(|byte| *byte == b'/').all(is_component)
                && Store::check_name(&node.name).is_ok()
                && !self.store.contains(&node.name)?
            {
                self.store
                    .add(&node.name, Kind::Directory, node.attributes(), b"")?;
                node.has_entry = true;
            }
            inode = parent;
        }
        Ok(())
    }

    /// Runs a change of contents, and takes the new size even if it failed half way.
    fn change_contents(
        &mut self,
        inode: INodeNo,
        change: impl FnOnce(&mut Store, &Node) -> Answer<()>,
    ) -> Answer<()> {
        let node = self.tree.get_mut(inode)?;
        node.touch();
        let result = change(&mut self.store, node);
        node.size = self.store.size_of(&node.name)?;
        result
    }

    fn truncate(&mut self, inode: INodeNo, size: u64) -> Answer<()> {
        match size.saturating_sub(self.tree.get(inode)?.size) {
            _ if size > MAX_SIZE => return Err(Errno::EFBIG),
            0 => self.store.make_room_to_shrink(),
            growth => self.store.make_room(growth)?,
        }
        self.change_contents(inode, |store, node| store.truncate(&node.name, size))
    }

    pub fn write(&mut self, inode: INodeNo, offset: u64, bytes: &[u8]) -> Answer<()> {
        let end = offset.saturating_add(bytes.len() as u64);
        if end > MAX_SIZE {
            return Err(Errno::EFBIG);
        }
        // A gap is stored as zeros, and what is overwritten stays until the next save.
        self.store
            .make_room(end - offset.min(self.tree.get(inode)?.size))?;
        self.change_contents(inode, |store, node| {
            store.write((&node.name, node.size), offset, bytes, node.attributes())
        })
    }

    pub fn read(&mut self, inode: INodeNo, offset: u64, length: usize) -> Answer<&[u8]> {
        let node = self.tree.get(inode)?;
        self.store.read((&node.name, node.size), offset, length)
    }

    pub fn read_link(&mut self, inode: INodeNo) -> Answer<&[u8]> {
        match self.tree.get(inode)? {
            node if node.size > MAX_LINK_TARGET as u64 => Err(Errno::ENAMETOOLONG),
            node if !node.has_entry => Err(Errno::ESTALE),
            _ => self.read(inode, 0, MAX_LINK_TARGET),
        }
    }

    pub fn open(&mut self, inode: INodeNo) -> Answer<()> {
        match self.tree.get_mut(inode)? {
            node if node.shape == Shape::ChildWallet => Err(Errno::EACCES),
            node if node.damaged => Err(Errno::EIO),
            // Removed since the kernel looked it up. This makes it look again.
            node if !node.has_entry => Err(Errno::ESTALE),
            node => {
                node.opens += 1;
                Ok(())
            }
        }
    }

    pub fn flush(&mut self, inode: INodeNo) -> Answer<()> {
        self.store.flush(&self.tree.get(inode)?.name)
    }

    pub fn release(&mut self, inode: INodeNo) -> Answer<()> {
        let node = self.tree.get_mut(inode)?;
        node.opens = node.opens.saturating_sub(1);
        self.discard_if_unused(inode)
    }

    pub fn open_directory(&mut self) -> u64 {
        self.last_handle += 1;
        self.last_handle
    }

    /// Reading from the start takes a new copy.
    pub fn list(&mut self, inode: INodeNo, handle: u64, from_start: bool) -> Answer<&Listing> {
        if from_start || !self.listings.contains_key(&handle) {
            let node = self.tree.get(inode)?;
            let dots = [(&b"."[..], inode), (b"..", node.parent.unwrap_or(inode))];
            let children = node
                .children
                .iter()
                .map(|(name, inode)| (&name[..], *inode));
            let listing = dots.into_iter().chain(children).map(|(name, inode)| {
                Ok((
                    inode,
                    self.tree.get(inode)?.shape.file_type(),
                    name.to_vec(),
                ))
            });
            self.listings
                .insert(handle, listing.collect::<Answer<_>>()?);
        }
        self.listings.get(&handle).ok_or(Errno::EBADF)
    }

    pub fn release_directory(&mut self, handle: u64) {
        self.listings.remove(&handle);
    }

    /// The blocks of the disk, those that are free, and the number of files.
    pub fn usage(&self) -> Answer<(u64, u64, u64)> {
        let (size, available) = self.store.space()?;
        Ok((size / BLOCK, available / BLOCK, self.tree.len() as u64))
    }

    pub fn save(&mut self) -> Answer<()> {
        self.store.save()
    }

    pub fn note_mapped(&mut self, inode: INodeNo) {
        self.mapped.insert(inode);
    }

    /// Saves, and returns the mapped files that are closed now, whose pages the kernel must drop.
    pub fn tick(&mut self) -> Vec<INodeNo> {
        self.store.tick();
        let is_open = |inode| self.tree.get(inode).is_ok_and(|node| node.opens > 0);
        self.mapped.extract_if(|inode| !is_open(*inode)).collect()
    }

    /// The last save. It may be tried again.
    pub fn close(&mut self) -> Answer<()> {
        // Whatever cannot be removed now, the next writer removes.
        for inode in self.tree.unlinked() {
            let _ = self.remove_entry(inode);
        }
        self.store.save()
    }
}
