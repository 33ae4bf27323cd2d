//! Which slot is a GPG key's own. Reading along in another's does not make it so.

use anyhow::{Result, bail};
use keystore_core::SlotInfo;
use keystore_gpg::{Gpg, KeyId, PublicKey, Reader};

use crate::terminal::escape::escape;

/// The readers that are not just additional subkeys of another.
fn owners(gpg: &Gpg, slot: &SlotInfo) -> Vec<Reader> {
    let readers = slot
        .gpg_record()
        .into_iter()
        .flat_map(|it| gpg.readers_of(it));
    readers.filter(|reader| !reader.is_additional()).collect()
}

fn is_read_by(slot: &SlotInfo, is_theirs: impl Fn(KeyId) -> bool) -> bool {
    let mut ids = slot.gpg_record().into_iter().flat_map(KeyId::all_of);
    ids.any(is_theirs)
}

fn is_owned_by(gpg: &Gpg, slot: &SlotInfo, is_theirs: impl Fn(KeyId) -> bool + Copy) -> bool {
    is_read_by(slot, is_theirs)
        && owners(gpg, slot)
            .iter()
            .all(|it| it.id().is_some_and(is_theirs))
}

pub(super) fn refuse_duplicate(gpg: &Gpg, key: &PublicKey, slots: &[&SlotInfo]) -> Result<()> {
    let own = slots
        .iter()
        .find(|slot| is_owned_by(gpg, slot, |id| key.has(id)));
    match own.map(|slot| slot.number()) {
        Some(number) => bail!(
            "the GPG key {key} already has slot {number}; \
             'akt password-set --slot {number} --gpg …' renews it"
        ),
        None => Ok(()),
    }
}

/// The slot that removing `name` means, and the numbers of the others that `name` reads.
pub(crate) fn find_recipient<'a>(
    gpg: &Gpg,
    slots: &'a [SlotInfo],
    name: &str,
) -> Result<(&'a SlotInfo, Vec<u8>)> {
    let ids = gpg.key_ids(name)?;
    let is_theirs = |id| ids.contains(&id);
    let read: Vec<_> = slots
        .iter()
        .filter(|slot| is_read_by(slot, is_theirs))
        .collect();
    let mut own = read.clone();
    own.retain(|slot| is_owned_by(gpg, slot, is_theirs));
    let name = escape(name);
    let slot = match (&own[..], &read[..]) {
        ([slot], _) => *slot,
        (_, []) => bail!("'{name}' is not a recipient of this wallet; 'akt info' lists them"),
        (_, [shared]) => {
            let number = shared.number();
            let owners = owners(gpg, shared);
            let is_owner = owners.iter().any(|it| it.id().is_some_and(is_theirs));
            let keeps_access = |id| {
                let mut others = slots.iter().filter(|slot| slot.number() != number);
                is_owner && others.any(|slot| is_read_by(slot, |other| other == id))
            };
            let is_unharmed = |id| is_theirs(id) || keeps_access(id);
            if let Some(other) = owners.iter().find(|it| !it.id().is_some_and(is_unharmed)) {
                bail!(
                    "'{name}' has no slot of its own: slot {number} is also for {other}; \
                     --slot {number} removes it for both"
                );
            }
            *shared
        }
        _ => bail!("'{name}' is ambiguous: it matches several slots; choose one with --slot"),
    };
    let others = read.iter().map(|it| it.number());
    Ok((slot, others.filter(|it| *it != slot.number()).collect()))
}
