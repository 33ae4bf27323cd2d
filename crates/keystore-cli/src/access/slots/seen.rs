//! The ids of all the slots that a wallet has had. By them, sync tells a slot that was removed from
//! one that another copy has added.

use anyhow::Result;
use keystore_core::{SlotInfo, Transaction, Wallet};

use crate::access::unlock::Session;

const RECORD: &str = "slots";
/// Sync's other record. An empty one is that of a copy which was never synced.
pub(crate) const MARKER: &str = "marker";
/// As many as a record holds.
const REMEMBERED: usize = 4096;

pub(crate) type SlotId = [u8; 16];

fn with(mut ids: Vec<SlotId>, more: impl IntoIterator<Item = SlotId>) -> Vec<SlotId> {
    for id in more {
        if !ids.contains(&id) {
            ids.push(id);
        }
    }
    ids.split_off(ids.len().saturating_sub(REMEMBERED))
}

/// The present ones are among them.
pub(crate) fn seen_slots(wallet: &Wallet) -> Result<Vec<SlotId>> {
    let record = wallet.sync_record(RECORD)?.unwrap_or_default();
    let present = wallet.slots();
    Ok(with(
        record.as_chunks().0.to_vec(),
        present.iter().map(SlotInfo::id),
    ))
}

/// Records the present slots, and `more`.
pub(crate) fn note_slots(transaction: &mut Transaction<'_>, more: &[SlotId]) -> Result<()> {
    let seen = with(seen_slots(transaction)?, more.iter().copied()).into_flattened();
    if transaction.sync_record(RECORD)?.as_ref() != Some(&seen) {
        transaction.set_sync_record(RECORD, seen)?;
    }
    Ok(())
}

/// Empties the records that are damaged, and returns whether there were any. Without its list of
/// slots a copy must not pass for a synced one.
pub(crate) fn reset_damaged_records(session: &Session) -> Result<bool> {
    // A record can be readable in a block that is damaged.
    let report = session.read()?.verify()?;
    let is_damaged = |name: &str| {
        let mut names = report.damaged().iter().map(|it| it.name());
        names.any(|it| it.strip_prefix(b".akt/sync/") == Some(name.as_bytes()))
    };
    let names = match (is_damaged(RECORD), is_damaged(MARKER)) {
        (true, _) if session.is_child() => &[RECORD][..],
        (true, _) => &[RECORD, MARKER],
        (false, true) => &[MARKER],
        (false, false) => return Ok(false),
    };
    let mut transaction = session.intolerant().write()?.into_transaction()?;
    (names.iter()).try_for_each(|name| transaction.set_sync_record(name, ""))?;
    Ok(transaction.commit().map(|()| true)?)
}

/// Before slots may go. A root that was never synced is left as it is, which a child cannot know.
pub(crate) fn note_before_change(wallet: &mut Wallet) -> Result<()> {
    if wallet.locked().is_child() || wallet.sync_record(RECORD)?.is_some() {
        let mut transaction = wallet.transaction()?;
        note_slots(&mut transaction, &[])?;
        if transaction.is_dirty() {
            transaction.commit()?;
        }
    }
    Ok(())
}
