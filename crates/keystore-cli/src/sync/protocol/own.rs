//! The wallet on this machine, as a sync looks at it.

use anyhow::{Context as _, Result, ensure};
use keystore_core::Wallet;

use crate::access::slots::seen::{MARKER, note_slots};
use crate::access::unlock::Session;
use crate::sync::format::{BLOCK, Block, Marker, decode_known, encode, random};
use crate::sync::halt::Halt;
use crate::sync::transfer::{Key, Survey};

pub(crate) fn marker_of(wallet: &Wallet) -> Result<Marker> {
    match wallet.sync_record(MARKER)?.filter(|it| !it.is_empty()) {
        Some(bytes) => {
            decode_known(&bytes).context("a later akt has synced this wallet; upgrade this one")
        }
        None => Ok(Marker::default()),
    }
}

/// Commits `marker`, with the keys and the slots that the wallet has now.
pub(super) fn set_marker(wallet: &mut Wallet, marker: &mut Marker) -> Result<()> {
    marker.note_key(Key::of(wallet.keys()).sealing.proof());
    if marker.origins.is_empty() {
        marker.origins.push(random()?);
    }
    let mut transaction = wallet.transaction()?;
    note_slots(&mut transaction, &[])?;
    let keys = marker.proofs.len();
    (transaction.set_sync_record(MARKER, encode(marker))).with_context(|| {
        format!("cannot store the marker of sync, which lists each key of the wallet ({keys})")
    })?;
    Ok(transaction.commit()?)
}

/// Before a rekey. Keys that no sync has seen would be missing from the later ones' proofs, and a
/// backup under them could then pass for another rekey.
pub(crate) fn note_present_key(session: &Session) -> Result<()> {
    if session.is_child() {
        return Ok(());
    }
    let mut wallet = session.write()?;
    match marker_of(&wallet) {
        Ok(mut marker) if !marker.is_new() && !marker.has_had(Key::of(wallet.keys()).id) => {
            set_marker(&mut wallet, &mut marker)
        }
        // A marker that cannot be read must not stop a rekey.
        _ => Ok(()),
    }
}

pub(super) fn unlocking_blocks(wallet: &Wallet) -> Result<Vec<(u32, Block)>> {
    let source = wallet.blocks()?;
    let read = |number| {
        let mut block = [[0; BLOCK]];
        source.read(0, number, &mut block)?;
        Ok((number, block[0]))
    };
    wallet.unlocking_blocks()?.into_iter().map(read).collect()
}

/// What is known of the wallet without reading all of it.
pub(super) struct Own {
    pub key: Key,
    pub marker: Marker,
    pub unlocking: Vec<(u32, Block)>,
}

impl Own {
    pub(super) fn of(wallet: &Wallet) -> Result<Self> {
        // Sending it would spread the loss, and taking in would wipe what `salvage` needs.
        ensure!(!wallet.condition().hides_entries(), Halt::Unsound);
        Ok(Self {
            key: Key::of(wallet.keys()),
            marker: marker_of(wallet)?,
            unlocking: unlocking_blocks(wallet)?,
        })
    }

    pub(super) fn require_same(&self, wallet: &Wallet) -> Result<()> {
        ensure!(Self::of(wallet)?.marker == self.marker, Halt::Restless);
        Ok(())
    }

    pub(super) fn survey(&self, session: &Session) -> Result<Survey> {
        let wallet = session.read()?;
        self.require_same(&wallet)?;
        Survey::of(&wallet.blocks()?)
    }
}
