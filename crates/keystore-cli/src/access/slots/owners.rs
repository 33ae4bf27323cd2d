//! Which slot is a recipient's own. Reading along in another's does not make it so.

use anyhow::{Result, bail};
use keystore_core::SlotInfo;
use keystore_gpg::{Gpg, KeyId, Reader};

use crate::access::unlock::{AgeKey, RecipientKey};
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

pub(super) fn own_slot<'a>(
    gpg: &Gpg,
    key: &RecipientKey,
    slots: &[&'a SlotInfo],
) -> Option<&'a SlotInfo> {
    slots.iter().copied().find(|slot| match key {
        RecipientKey::Gpg(key) => is_owned_by(gpg, slot, |id| key.has(id)),
        RecipientKey::Age(key) => key.owns(slot),
    })
}

pub(super) fn refuse_duplicate(gpg: &Gpg, key: &RecipientKey, slots: &[&SlotInfo]) -> Result<()> {
    match (own_slot(gpg, key, slots).map(SlotInfo::number), key) {
        (Some(number), RecipientKey::Gpg(key)) => bail!(
            "the GPG key {key} already has slot {number}; \
             'akt password-set --slot {number} --gpg …' renews it"
        ),
        (Some(number), key) => bail!("the age recipient {key} already has slot {number}"),
        (None, _) => Ok(()),
    }
}

/// The slots of these keys. Each must have one, and after a merge it may have two.
pub(crate) fn slots_of<'a>(keys: &[AgeKey], slots: &'a [SlotInfo]) -> Result<Vec<&'a SlotInfo>> {
    if let Some(key) = keys
        .iter()
        .find(|key| !slots.iter().any(|slot| key.owns(slot)))
    {
        bail!(
            "{} is not a recipient of this wallet; 'akt info' lists them",
            key.recipient
        );
    }
    Ok(slots
        .iter()
        .filter(|slot| keys.iter().any(|key| key.owns(slot)))
        .collect())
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
