//! Finds the pages beyond a break in the chain, for salvage.

use std::collections::BTreeMap;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

use super::Directory;
use super::load::Loader;
use super::node::Fault;
use crate::error::Result;
use crate::format::envelope::BlockType;
use crate::format::page::Page;

impl Loader<'_> {
    /// Adds every other block that verifies as a page of this wallet, a piece of chain at a time.
    pub(super) fn add_stranded_pages(&mut self) -> Result<()> {
        let context = Arc::clone(self.directory.context());
        let page_at =
            |number| Page::open(context.disk.read_block(number).ok()?, &context.keys, number).ok();
        let mut links: BTreeMap<u32, u32> = (context.disk.heads()?)
            .filter(|(_, head)| BlockType::of(head) == Some(BlockType::Directory))
            .filter(|(number, _)| !self.directory.chain.contains(*number))
            .filter_map(|(number, _)| Some((number, page_at(number)?.next())))
            .collect();
        let followers: HashSet<u32> = links.values().copied().collect();
        let mut starts: Vec<u32> = links.keys().copied().collect();
        starts.sort_by_key(|number| followers.contains(number));
        let mut piece_of = HashMap::new();
        for start in starts {
            let mut number = start;
            while let Some((next, page)) = links
                .remove(&number)
                .and_then(|next| Some((next, page_at(number)?)))
            {
                self.add_page(number, &page, 0)?;
                piece_of.insert(number, start);
                number = next;
            }
            let Directory { chain, broken, .. } = &mut self.directory;
            if number != 0 && !chain.contains(number) && !broken.contains(&number) {
                broken.push(number);
            }
        }
        // The piece with an entry's name comes first. Nothing tells the order of two others.
        for node in &mut self.directory.nodes {
            let home = piece_of.get(&node.home);
            let mut others = node
                .runs
                .iter()
                .map(|run| piece_of.get(&run.page))
                .filter(|piece| *piece != home);
            if others
                .next()
                .is_some_and(|first| others.any(|piece| piece != first))
            {
                node.fault = Some(Fault::Unordered);
            }
        }
        Ok(())
    }
}
