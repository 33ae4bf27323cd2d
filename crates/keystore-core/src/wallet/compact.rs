//! Returns free space to the file system.

use super::{Level, Wallet};
use crate::error::Result;
use crate::values::Orphans;

impl Wallet {
    /// Moves blocks into the holes before them and cuts the files. Returns the bytes gained.
    ///
    /// Keys and slots stay, and a crash leaves every entry as it was. Locked wallets' blocks do not
    /// move, so compact each child by itself. A wallet that has a damaged entry, or that
    /// [hides some](crate::Condition::hides_entries), is refused.
    pub fn compact(&mut self) -> Result<u64> {
        self.check_writable()?;
        self.level.check_nothing_is_hidden()?;
        let before = self.level.disk().total_length()?;
        // The directory first moves out of the way, so that its own place is among the holes.
        for move_data in [false, true] {
            self.transact(|wallet| {
                let mut table = wallet.slot_table();
                wallet.level.discard_leftovers();
                let Level { values, space, .. } = &mut wallet.level;
                if !move_data {
                    values.survey(space, Orphans::Free)?;
                    values.seal_fragile(space)?;
                    // Packed in another order, it may need more pages than it has.
                    space.allocate_in_tail(values.directory.blocks().count() as u32 + 2);
                }
                values.remove_litter(space)?;
                values.remove_strays(space)?;
                values.directory = values.rebuilt(move_data, space)?;
                table.master.first_page = values.directory.first_page();
                wallet.commit_table(table)
            })?;
        }
        Ok(before.saturating_sub(self.level.disk().total_length()?))
    }
}
