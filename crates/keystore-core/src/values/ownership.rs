//! Tells this wallet's blocks from those of the locked wallets that share its files.

use std::slice;

use crate::directory::Context;
use crate::error::{Error, Result};
use crate::format::envelope::{self, BlockType};
use crate::format::{BLOCK, Block, BlockId};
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

/// Sorts the blocks that this wallet does not refer to into free and foreign ones.
pub(crate) fn survey(context: &Context, space: &mut Space) -> Result<()> {
    let mut block = [0; BLOCK];
    for file in context.disk.file_ids() {
        let mut next = BlockId { file, number: 0 };
        while let Some(id) = space.next_unclaimed(next) {
            context.disk.read_bytes(id, &mut block[..envelope::HEAD])?;
            if !envelope::is_unused(&block) {
                let may_be_ours = envelope::wallet_id(&block) == context.keys.wallet_id;
                if may_be_ours && is_ours(context, id)? {
                    space.mark_soiled(id)
                } else {
                    space.mark_foreign(id)
                }
            }
            next.number = id.number + 1;
        }
    }
    Ok(())
}
