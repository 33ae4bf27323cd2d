//! Gives every entry a path, whatever its name.

use std::collections::HashMap;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use fuser::INodeNo;
use keystore_core::{Entry, Kind, Wallet};

use super::{NAME_MAX, Node, Shape, Tree, is_component};
use crate::terminal::escape::escape;
use crate::terminal::report;

const MAX_NOTES: usize = 10;

/// Leaves room in a component for `~` and a number.
const MAX_STEM: usize = NAME_MAX - 15;

/// A node on its way into a directory.
struct Arrival<'a> {
    parent: INodeNo,
    component: &'a [u8],
    inode: INodeNo,
}

struct Loader<'a> {
    tree: Tree,
    directories: HashMap<&'a [u8], INodeNo>,
    /// Those whose component is taken, or cannot be in a path.
    misfits: Vec<Arrival<'a>>,
}

impl Tree {
    /// Says on standard error what is not shown as it is.
    pub fn load(wallet: &Wallet) -> Self {
        let entries = wallet.list();
        let newest = entries.iter().map(Entry::updated).max();
        let mut root = implied_directory(b"", newest.map_or_else(SystemTime::now, unix_time));
        root.parent = Some(INodeNo::ROOT);
        let mut loader = Loader {
            tree: Self {
                nodes: HashMap::from([(INodeNo::ROOT, root)]),
                last_inode: INodeNo::ROOT.0,
            },
            directories: HashMap::new(),
            misfits: Vec::new(),
        };
        // Directories go first, and so keep their names where a value has the same.
        let (mut values, mut notes) = (Vec::new(), Vec::new());
        for entry in entries {
            let arrival = loader.arrive(entry.name(), node_of(entry));
            match entry.kind() {
                Kind::Directory => loader.place_directory(entry.name(), arrival),
                _ => values.push(arrival),
            }
            if entry.kind() == Kind::Wallet {
                let name = escape(entry.name());
                notes.push(format!("'{name}' is a child wallet; mount it with --child"));
            }
        }
        values.into_iter().for_each(|value| loader.place(value));
        loader.place_misfits(&mut notes);
        notes.iter().take(MAX_NOTES).for_each(report::note);
        if notes.len() > MAX_NOTES {
            report::note(format_args!(
                "and {} more such names",
                notes.len() - MAX_NOTES
            ));
        }
        loader.tree
    }
}

impl<'a> Loader<'a> {
    /// Adds the node, and the directories that its name implies.
    fn arrive(&mut self, name: &'a [u8], node: Node) -> Arrival<'a> {
        let (mut parent, mut start) = (INodeNo::ROOT, 0);
        for end in (0..name.len()).filter(|at| name[*at] == b'/') {
            let (prefix, component) = (&name[..end], &name[start..end]);
            parent = self.directories.get(prefix).copied().unwrap_or_else(|| {
                let inode = self.tree.add(implied_directory(prefix, node.changed));
                self.place_directory(
                    prefix,
                    Arrival {
                        parent,
                        component,
                        inode,
                    },
                );
                inode
            });
            start = end + 1;
        }
        Arrival {
            parent,
            component: &name[start..],
            inode: self.tree.add(node),
        }
    }

    /// Entries come sorted, so a directory's own comes before any that would imply it.
    fn place_directory(&mut self, name: &'a [u8], arrival: Arrival<'a>) {
        self.directories.insert(name, arrival.inode);
        self.place(arrival);
    }

    fn place(&mut self, arrival: Arrival<'a>) {
        let component = arrival.component;
        if !is_component(component) || !self.try_link(&arrival, component) {
            self.misfits.push(arrival);
        }
    }

    fn try_link(&mut self, arrival: &Arrival<'_>, shown: &[u8]) -> bool {
        self.tree.child(arrival.parent, shown) == Ok(None)
            && self.tree.link(arrival.parent, shown, arrival.inode).is_ok()
    }

    /// Last of all, so that a made-up name never displaces a real one.
    fn place_misfits(&mut self, notes: &mut Vec<String>) {
        let mut last_numbers = HashMap::new();
        for misfit in std::mem::take(&mut self.misfits) {
            let stem = misfit.component.iter().take(MAX_STEM);
            let stem: Vec<u8> = stem
                .map(|&byte| if byte == 0 { b'_' } else { byte })
                .collect();
            let number = last_numbers
                .entry((misfit.parent, stem.clone()))
                .or_insert(0_u32);
            let shown = loop {
                *number += 1;
                let shown = [&stem, format!("~{number}").as_bytes()].concat();
                if self.try_link(&misfit, &shown) {
                    break shown;
                }
            };
            if let Ok(node) = self.tree.get(misfit.inode) {
                let slash = if node.shape == Shape::Directory {
                    "/"
                } else {
                    ""
                };
                let (name, shown) = (escape(&node.name), escape(shown));
                notes.push(format!(
                    "'{name}{slash}' cannot be a path; it appears as '{shown}{slash}'"
                ));
            }
        }
    }
}

fn implied_directory(name: &[u8], time: SystemTime) -> Node {
    Node {
        has_entry: false,
        ..Node::new(name.to_vec(), Shape::Directory, 0o700, time)
    }
}

fn node_of(entry: Entry<'_>) -> Node {
    let (attributes, updated) = (entry.attributes(), unix_time(entry.updated()));
    let (shape, usual_mode) = match entry.kind() {
        Kind::Directory => (Shape::Directory, 0o700),
        Kind::Wallet => (Shape::ChildWallet, 0),
        _ if attributes.is_some_and(|it| it.is_symlink()) => (Shape::Symlink, 0o777),
        _ => (Shape::File, 0o600),
    };
    let mode = attributes.map_or(usual_mode, |it| it.mode());
    let modified = attributes.map_or(updated, |it| it.modified());
    Node {
        // The kernel takes a larger size for a fault of ours, and would not even remove the file.
        size: entry.size().min(i64::MAX as u64),
        damaged: entry.is_damaged(),
        changed: updated,
        ..Node::new(entry.name().to_vec(), shape, mode, modified)
    }
}

fn unix_time(seconds: u64) -> SystemTime {
    UNIX_EPOCH
        .checked_add(Duration::from_secs(seconds))
        .unwrap_or(UNIX_EPOCH)
}
