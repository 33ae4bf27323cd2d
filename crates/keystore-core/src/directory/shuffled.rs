//! Notices values whose runs the Ada tool may have put in the wrong order.
//!
//! When a value grows, that tool starts its next run in the first page that has room, even one
//! earlier in the chain. The sizes still add up and every block verifies, so it reads the value back
//! scrambled. The blocks that it adds have rising numbers, which gives the wrong order away.
//! Storing over such a value puts it right again without moving a block, and that does not always
//! show; then the value is refused all the same, and salvage offers both orders.

use hashbrown::HashMap;

use super::node::Fault;
use super::{Directory, Handle};
use crate::error::Result;
use crate::format::page::Record;
use crate::format::{BLOCK, BlockId, data};
use crate::metadata::Kind;

/// How the block numbers of a value run.
#[derive(Default)]
struct Order {
    /// The runs that start below the block before them: their first block and their offset.
    descents: Vec<(BlockId, u64)>,
    /// Only the piece that ends a write can have a size that is no multiple of 16. If it lies in an
    /// old block at the end of the chain, that write added nothing and followed the chain.
    rewritten: bool,
}

impl Directory {
    pub(super) fn mark_shuffled(&mut self, suspects: Vec<Handle>) -> Result<()> {
        for handle in suspects {
            let Order {
                descents,
                rewritten,
            } = self.order(handle)?;
            // Added blocks record the size that the value had, so a run that says it starts where it
            // does has merely reused free blocks.
            let misplaced = |(block, offset): &(BlockId, u64)| {
                self.recorded_offset(*block).is_some_and(|it| it != *offset)
            };
            if !rewritten && descents.iter().any(misplaced) {
                self.node_mut(handle).fault = Some(Fault::Shuffled);
            }
        }
        Ok(())
    }

    /// Whether moving the value's blocks could make it look shuffled.
    pub fn order_is_fragile(&self, handle: Handle) -> Result<bool> {
        Ok(!self.order(handle)?.descents.is_empty())
    }

    /// Only values with the Ada tool's fragment size are looked at; seals order the others.
    fn order(&self, handle: Handle) -> Result<Order> {
        let (node, mut order) = (&self[handle], Order::default());
        if !node.irregular || node.fault.is_some() || node.kind == Kind::Wallet {
            return Ok(order);
        }
        let mut latest_and_highest: HashMap<u32, (u32, u32)> = HashMap::new();
        for (index, run) in node.runs.iter().enumerate() {
            self.chain.read(run.page, |page| {
                let records = page.run(node.id).into_iter().flat_map(|run| run.records());
                for (position, Record { block, size, .. }) in records.enumerate() {
                    let (latest, highest) = latest_and_highest.entry(block.file).or_default();
                    if position == 0 && block.number < *latest {
                        order.descents.push((block, node.run_start(index)));
                    }
                    order.rewritten = size % 16 != 0 && block.number < *highest;
                    (*latest, *highest) = (block.number, block.number.max(*highest));
                }
            })?;
        }
        Ok(order)
    }

    /// The offset in a data block's descriptor, if the block verifies.
    fn recorded_offset(&self, id: BlockId) -> Option<u64> {
        let (context, mut block) = (self.context(), [[0; BLOCK]]);
        context.disk.read(id, &mut block).ok()?;
        data::open_descriptor(&context.keys, id, &mut block[0])
            .ok()
            .map(|()| data::recorded_offset(&block[0]))
    }

    /// The pages of a shuffled value, in the order in which its blocks were added.
    pub(super) fn unshuffle(&self, id: u32, pages: &mut [u32]) {
        pages.sort_by_cached_key(|number| {
            let first = self
                .chain
                .read(*number, |page| page.run(id)?.records().next());
            first.ok().flatten().map(|record| record.block.number)
        });
    }
}
