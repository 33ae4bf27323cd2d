//! One wallet's entries: an index in memory over its chain of pages.

mod chain;
mod edit;
mod fragments;
mod load;
mod node;
mod rename;
mod shuffled;
mod storing;
mod stranded;
mod window;

use std::hash::BuildHasher;
use std::ops::Index;
use std::sync::Arc;

use hashbrown::{DefaultHashBuilder, HashTable};

use chain::Chain;
pub(crate) use chain::{Context, Substitutes};
pub(crate) use edit::Release;
pub(crate) use fragments::{rewrap, unwrap_child, unwrap_fragment, wrap_child};
pub(crate) use load::Sources;
pub(crate) use node::{Fault, Node};
pub(crate) use storing::Staged;

use crate::error::{Error, Result};
use crate::format::BlockId;
use crate::metadata::Kind;
use crate::storage::Space;

/// Names a node until it is removed.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Handle(u32);

/// A run whose entry had not appeared when the chain reached it. Only the Ada tool leaves these.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Stray {
    pub id: u32,
    page: u32,
}

pub(crate) struct Directory {
    chain: Chain,
    /// A removed node stays, with id 0, until its place is reused.
    nodes: Vec<Node>,
    vacant: Vec<Handle>,
    by_name: HashTable<Handle>,
    hasher: DefaultHashBuilder,
    /// The highest id in any name or run.
    last_id: u32,
    strays: Vec<Stray>,
    /// Our own records that describe nothing any more. They go with the next change.
    litter: Vec<Handle>,
    /// Entries whose name another has too. Only a tolerant opening gets past those.
    twins: Vec<Handle>,
    /// The pages that such an opening could not read.
    broken: Vec<u32>,
}

impl Index<Handle> for Directory {
    type Output = Node;

    fn index(&self, handle: Handle) -> &Node {
        &self.nodes[handle.0 as usize]
    }
}

impl Directory {
    fn without_pages(context: Arc<Context>) -> Result<Self> {
        Ok(Self {
            chain: Chain::new(context)?,
            nodes: Vec::new(),
            vacant: Vec::new(),
            by_name: HashTable::new(),
            hasher: DefaultHashBuilder::default(),
            last_id: 0,
            strays: Vec::new(),
            litter: Vec::new(),
            twins: Vec::new(),
            broken: Vec::new(),
        })
    }

    /// An empty directory in a fresh page. Its new ids start above `last_id`.
    pub fn create(context: Arc<Context>, last_id: u32, space: &mut Space) -> Result<Self> {
        let mut directory = Self {
            last_id,
            ..Self::without_pages(context)?
        };
        directory.chain.grow(space)?;
        Ok(directory)
    }

    pub fn context(&self) -> &Arc<Context> {
        &self.chain.context
    }

    pub fn first_page(&self) -> u32 {
        self.chain.first
    }

    /// The pages and their spares.
    pub fn blocks(&self) -> impl Iterator<Item = BlockId> {
        self.chain.blocks().map(BlockId::in_wallet)
    }

    /// For a wallet whose files were copied elsewhere as they are.
    pub fn move_to(&mut self, context: Arc<Context>) {
        self.chain.context = context;
    }

    pub fn twins(&self) -> &[Handle] {
        &self.twins
    }

    pub fn is_broken(&self) -> bool {
        !self.broken.is_empty()
    }

    pub fn last_id(&self) -> u32 {
        self.last_id
    }

    pub fn strays(&self) -> &[Stray] {
        &self.strays
    }

    pub fn find(&self, name: &[u8]) -> Option<Handle> {
        self.by_name
            .find(self.hasher.hash_one(name), |handle| {
                *self[*handle].name == *name
            })
            .copied()
    }

    pub fn require(&self, name: &[u8]) -> Result<Handle> {
        self.context().disk.check()?;
        self.find(name).ok_or_else(|| Error::NotFound {
            name: name.to_vec(),
        })
    }

    /// The entries that have a name, detached ones too, in no order.
    pub fn handles(&self) -> impl Iterator<Item = Handle> {
        self.by_name.iter().copied()
    }

    /// The same, by name.
    pub fn sorted(&self) -> Vec<Handle> {
        let mut handles: Vec<Handle> = self.handles().collect();
        handles.sort_unstable_by_key(|handle| &self[*handle].name);
        handles
    }

    pub fn has_children(&self) -> bool {
        self.nodes
            .iter()
            .any(|node| node.kind == Kind::Wallet && node.id != 0)
    }

    fn node_mut(&mut self, handle: Handle) -> &mut Node {
        &mut self.nodes[handle.0 as usize]
    }

    fn add_node(&mut self, node: Node) -> Handle {
        if let Some(handle) = self.vacant.pop() {
            *self.node_mut(handle) = node;
            return handle;
        }
        self.nodes.push(node);
        Handle(self.nodes.len() as u32 - 1)
    }

    /// Makes a node findable by its name. False if another has that name.
    pub fn publish(&mut self, handle: Handle) -> bool {
        let Self {
            nodes,
            by_name,
            hasher,
            ..
        } = self;
        let name = |handle: &Handle| nodes[handle.0 as usize].name.as_slice();
        let hash = |handle: &Handle| hasher.hash_one(name(handle));
        let entry = by_name.entry(hash(&handle), |other| name(other) == name(&handle), hash);
        *entry.or_insert(handle).get() == handle
    }

    fn withdraw(&mut self, handle: Handle) {
        let hash = self.hasher.hash_one(&*self[handle].name);
        if let Ok(entry) = self.by_name.find_entry(hash, |other| *other == handle) {
            entry.remove();
        }
    }
}
