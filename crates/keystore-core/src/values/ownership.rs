//! Tells free blocks from those that others may need: locked wallets in the same files, and other
//! copies of a split wallet's file.

use std::slice;

use crate::directory::Context;
use crate::error::{Error, Result};
use crate::format::envelope::{self, BlockType};
use crate::format::page::Page;
use crate::format::spare::{self, Home};
use crate::format::{BLOCK, Block, BlockId, WALLET_FILE, u32_at};
use crate::storage::Space;

/// A wallet id proves nothing, since the Ada tool repeats them. Only the keys do.
fn verifies(context: &Context, id: BlockId, block: &mut Block) -> bool {
    let keys = &context.keys;
    if let Some(home) = Home::named_by(block, keys.wallet_id) {
        let stored = home.restore(Box::new(*block));
        return stored.is_some_and(|stored| Page::open(stored, keys, home.number).is_ok());
    }
    let (kind, block_keys) = match BlockType::of(block) {
        Some(BlockType::Directory) => (BlockType::Directory, &keys.directory),
        Some(BlockType::Data) => (BlockType::Data, &keys.data),
        Some(BlockType::Master) | None => return false,
    };
    envelope::open(block, block_keys, id.number, kind, keys.wallet_id).is_ok()
}

/// Whether a block that one of our records names is ours. After the Ada tool's mistakes,
/// a record can name a block that has since gone to a child.
pub(crate) fn is_ours(context: &Context, id: BlockId) -> Result<bool> {
    let mut block = [0; BLOCK];
    match context.disk.read(id, slice::from_mut(&mut block)) {
        Ok(()) => Ok(envelope::is_unused(&block) || verifies(context, id, &mut block)),
        Err(Error::Corrupted { .. } | Error::Io { .. }) => Ok(false),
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
    /// True if it found one of its own that it did not know to be free.
    pub fn survey(&self, space: &mut Space, orphans: Orphans) -> Result<bool> {
        let (context, mut homes, mut found_own) = (self.context(), Vec::new(), false);
        let mut found_journal = false;
        space.forget_foreign();
        for file in context.disk.file_ids() {
            let keep_all = file != WALLET_FILE && orphans == Orphans::Keep;
            let (mut next, length) = (0, context.disk.whole_blocks(file)?);
            while let Some(id) = space
                .next_free(file, next..length)
                .filter(|_| keep_all || self.shares_files)
            {
                next = id.number + 1;
                let Some(head) = context.disk.read_head(id) else {
                    space.mark_foreign(id);
                    continue;
                };
                let own_id = context.keys.wallet_id;
                let may_be_ours =
                    envelope::wallet_id(&head) == own_id || Home::named_by(&head, own_id).is_some();
                if envelope::is_unused(&head) {
                    found_journal |= file == WALLET_FILE && head != [0; envelope::HEAD];
                } else if !keep_all && may_be_ours && is_ours(context, id)? {
                    found_own |= space.is_unclaimed(id);
                    space.mark_soiled(id);
                } else {
                    let is_spare = spare::role_of(&head).is_some() && space.is_unclaimed(id);
                    homes.extend(is_spare.then(|| BlockId::in_wallet(u32_at(&head, 4))));
                    space.mark_foreign(id);
                }
            }
        }
        homes.into_iter().for_each(|home| space.shun(home));
        // If another tool buried it under a locked wallet's blocks, nothing else tells this one.
        if found_journal && orphans == Orphans::Keep {
            space.mark_free_soiled();
        }
        Ok(found_own)
    }
}
