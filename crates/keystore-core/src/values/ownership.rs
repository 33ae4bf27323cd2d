//! Tells free blocks from those that others may need: locked wallets in the same files, and other
//! copies of a split wallet's file.

use std::slice;

use crate::directory::Context;
use crate::error::{Error, Result};
use crate::format::envelope::{self, BlockType};
use crate::format::{BLOCK, Block, BlockId, WALLET_FILE};
use crate::storage::Space;

/// A wallet id proves nothing, since the Ada tool repeats them. Only the keys do.
fn verifies(context: &Context, id: BlockId, block: &mut Block) -> bool {
    let keys = &context.keys;
    let (kind, block_keys) = match BlockType::of(block) {
        Some(BlockType::Directory) => (BlockType::Directory, &keys.directory),
        Some(BlockType::Data) => (BlockType::Data, &keys.data),
        Some(BlockType::Master) | None => return false,
    };
    envelope::open(block, block_keys, id.number, kind, keys.wallet_id).is_ok()
}

/// Whether a block that one of our records names is ours. After the Ada tool's mistakes,
/// a record can name a block that has since gone to a child.
pub(super) fn is_ours(context: &Context, id: BlockId) -> Result<bool> {
    let mut block = [0; BLOCK];
    match context.disk.read(id, slice::from_mut(&mut block)) {
        Ok(()) => Ok(envelope::is_unused(&block) || verifies(context, id, &mut block)),
        Err(Error::Corrupted { .. }) => Ok(false),
        Err(error) => Err(error),
    }
}

/// What to make of our own blocks that lie in a data file while nothing refers to them.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Orphans {
    /// A newer copy of the wallet file, or one that a sync tool has yet to deliver, may need them.
    Keep,
    Free,
}

impl super::Values {
    /// Sorts the blocks that this wallet does not refer to into free and foreign ones.
    pub fn survey(&self, space: &mut Space, orphans: Orphans) -> Result<()> {
        let (context, mut block) = (self.context(), [0; BLOCK]);
        space.forget_foreign();
        for file in context.disk.file_ids() {
            let keep_all = file != WALLET_FILE && orphans == Orphans::Keep;
            let (mut next, length) = (0, context.disk.whole_blocks(file)?);
            while let Some(id) = space
                .next_free(file, next..length)
                .filter(|_| keep_all || self.shares_files)
            {
                context.disk.read_bytes(id, &mut block[..envelope::HEAD])?;
                if !envelope::is_unused(&block) {
                    let may_be_ours =
                        !keep_all && envelope::wallet_id(&block) == context.keys.wallet_id;
                    if may_be_ours && is_ours(context, id)? {
                        space.mark_soiled(id)
                    } else {
                        space.mark_foreign(id)
                    }
                }
                next = id.number + 1;
            }
        }
        Ok(())
    }
}
