//! The wallet's flat names as a tree of inodes. It answers all that needs no contents.

mod load;

use std::collections::{BTreeMap, HashMap};
use std::time::SystemTime;

use fuser::{Errno, FileType, INodeNo};
use keystore_core::Attributes;

use super::Answer;

/// Bytes in one component of a path.
pub(super) const NAME_MAX: usize = 255;

/// Whether a directory can show this name.
pub(super) fn is_component(name: &[u8]) -> bool {
    !matches!(name, b"" | b"." | b"..") && !name.contains(&0) && name.len() <= NAME_MAX
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Shape {
    File,
    Directory,
    Symlink,
    /// Shown as an empty file that cannot be opened.
    ChildWallet,
}

impl Shape {
    pub fn file_type(self) -> FileType {
        match self {
            Self::Directory => FileType::Directory,
            Self::Symlink => FileType::Symlink,
            Self::File | Self::ChildWallet => FileType::RegularFile,
        }
    }
}

pub(super) struct Node {
    /// The whole name in the wallet. While linked, it continues the parent's with a `/`, even if
    /// the directory shows it under another.
    pub name: Vec<u8>,
    /// False for a directory that longer names only imply, and after removal.
    pub has_entry: bool,
    /// None once unlinked.
    pub parent: Option<INodeNo>,
    pub children: BTreeMap<Vec<u8>, INodeNo>,
    pub subdirectories: u32,
    pub shape: Shape,
    /// Whether the wallet's directory alone shows that it cannot be read.
    pub damaged: bool,
    pub size: u64,
    pub mode: u32,
    pub modified: SystemTime,
    /// This time and the next are not stored.
    pub changed: SystemTime,
    pub accessed: SystemTime,
    /// References that the kernel holds.
    pub lookups: u64,
    pub opens: u64,
}

impl Node {
    pub fn new(name: Vec<u8>, shape: Shape, mode: u32, time: SystemTime) -> Self {
        Self {
            name,
            has_entry: true,
            parent: None,
            children: BTreeMap::new(),
            subdirectories: 0,
            shape,
            damaged: false,
            size: 0,
            mode: mode & 0o7777,
            modified: time,
            changed: time,
            accessed: time,
            lookups: 0,
            opens: 0,
        }
    }

    pub fn attributes(&self) -> Attributes {
        match self.shape {
            Shape::Symlink => Attributes::symlink(self.modified),
            _ => Attributes::new(self.mode, self.modified),
        }
    }

    pub fn touch(&mut self) {
        self.modified = SystemTime::now();
        self.changed = self.modified;
    }

    pub fn links(&self) -> u32 {
        match (self.parent, self.shape) {
            (None, _) => 0,
            (_, Shape::Directory) => self.subdirectories.saturating_add(2),
            _ => 1,
        }
    }
}

pub(super) struct Tree {
    nodes: HashMap<INodeNo, Node>,
    /// Numbers are never used twice.
    last_inode: u64,
}

impl Tree {
    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    pub fn get(&self, inode: INodeNo) -> Answer<&Node> {
        self.nodes.get(&inode).ok_or(Errno::ESTALE)
    }

    pub fn get_mut(&mut self, inode: INodeNo) -> Answer<&mut Node> {
        self.nodes.get_mut(&inode).ok_or(Errno::ESTALE)
    }

    pub fn child(&self, parent: INodeNo, component: &[u8]) -> Answer<Option<INodeNo>> {
        if component.len() > NAME_MAX {
            return Err(Errno::ENAMETOOLONG);
        }
        Ok(self.get(parent)?.children.get(component).copied())
    }

    /// The wallet's name for something new in a directory.
    pub fn name_in(&self, parent: INodeNo, component: &[u8]) -> Answer<Vec<u8>> {
        match self.get(parent)? {
            _ if parent == INodeNo::ROOT => Ok(component.to_vec()),
            Node { parent: None, .. } => Err(Errno::ENOENT),
            Node { name, .. } => Ok([name, &b"/"[..], component].concat()),
        }
    }

    /// Adds a node that no directory has yet.
    pub fn add(&mut self, node: Node) -> INodeNo {
        self.last_inode += 1;
        self.nodes.insert(INodeNo(self.last_inode), node);
        INodeNo(self.last_inode)
    }

    pub fn discard(&mut self, inode: INodeNo) {
        self.nodes.remove(&inode);
    }

    pub fn link(&mut self, parent: INodeNo, component: &[u8], inode: INodeNo) -> Answer<()> {
        let node = self.get_mut(inode)?;
        node.parent = Some(parent);
        let is_directory = node.shape == Shape::Directory;
        let parent = self.get_mut(parent)?;
        parent.children.insert(component.to_vec(), inode);
        parent.subdirectories += u32::from(is_directory);
        Ok(())
    }

    pub fn unlink(&mut self, parent: INodeNo, component: &[u8]) -> Answer<()> {
        let inode = self.get_mut(parent)?.children.remove(component);
        let node = self.get_mut(inode.ok_or(Errno::ENOENT)?)?;
        (node.parent, node.changed) = (None, SystemTime::now());
        let is_directory = node.shape == Shape::Directory;
        self.get_mut(parent)?.subdirectories -= u32::from(is_directory);
        Ok(())
    }

    /// A node and all below it.
    pub fn subtree(&self, top: INodeNo) -> Answer<Vec<INodeNo>> {
        let (mut all, mut visited) = (vec![top], 0);
        while let Some(&inode) = all.get(visited) {
            all.extend(self.get(inode)?.children.values());
            visited += 1;
        }
        Ok(all)
    }

    pub fn unlinked(&self) -> Vec<INodeNo> {
        let nodes = self.nodes.iter().filter(|(_, node)| node.parent.is_none());
        nodes.map(|(inode, _)| *inode).collect()
    }
}
