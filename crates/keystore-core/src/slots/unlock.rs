//! From a credential to the wallet's keys.

use std::sync::{Mutex, OnceLock};

use super::credentials::fingerprint;
use super::{GpgRecord, GpgSecret, WalletKey, WalletKeys, check_password};
use crate::crypto::{CipherKey, InnerSets, Mac, equal};
use crate::error::{Error, Result};
use crate::format::master::{Lock, LockedSets, Master};
use crate::limits::MAX_ARGON2_KIB;
use crate::pipeline::{self, lock};

pub(super) fn holds(sets: &LockedSets, inner: &InnerSets) -> bool {
    equal(&Mac::new(&sets.check_key).of(inner.expose()), &sets.check)
}

fn open(master: &Master, outer: &WalletKey, index: usize, key: &CipherKey) -> Option<WalletKeys> {
    let sets = master.slots[index].locked()?;
    let inner = InnerSets::filled(|inner| {
        *inner = sets.wrapped;
        key.cipher()
            .unwrap(master.place.block, inner, &InnerSets::SECRETS);
    });
    holds(sets, &inner).then(|| WalletKeys::new(outer.clone(), inner, index, fingerprint(sets)))
}

/// Tries the slots on several threads. If two have this password, the lower one is reported.
pub(crate) fn with_password(
    master: &Master,
    outer: &WalletKey,
    password: &[u8],
    threads: usize,
    limit: u32,
) -> Result<WalletKeys> {
    check_password(password)?;
    let mut skipped = None;
    let mut candidates: Vec<(usize, &Lock)> = Vec::new();
    for (index, slot) in master
        .slots
        .iter()
        .enumerate()
        .filter(|(_, slot)| slot.gpg_tag().is_none())
    {
        let Some(sets) = slot.locked() else { continue };
        match sets.lock.check_work(limit) {
            Ok(()) => candidates.push((index, &sets.lock)),
            Err(error) => skipped = Some(error),
        }
    }
    let (opened, failure, found) = (OnceLock::new(), Mutex::new(skipped), OnceLock::new());
    // The limit on memory holds for all slots together.
    let largest = candidates
        .iter()
        .map(|(_, lock)| lock.memory_kib())
        .max()
        .unwrap_or(0);
    let threads = threads.min((MAX_ARGON2_KIB / largest.max(1)) as usize);
    let (threads, mut candidates) = (threads.min(candidates.len()), candidates.into_iter());
    pipeline::run(
        threads,
        |job: &mut (Option<(usize, &Lock)>, Option<WalletKeys>)| {
            job.0 = candidates.next().filter(|_| found.get().is_none());
            Ok(job.0.is_some())
        },
        |(candidate, keys)| {
            let Some((index, slot_lock)) = *candidate else {
                return Ok(());
            };
            match slot_lock.derive(password) {
                Ok(key) => {
                    *keys = open(master, outer, index, &key).inspect(|_| *found.get_or_init(|| ()))
                }
                Err(error) => *lock(&failure) = Some(error),
            }
            Ok(())
        },
        |(_, keys)| {
            keys.take().map(|keys| opened.set(keys));
            Ok(())
        },
    )?;
    opened
        .into_inner()
        .ok_or_else(|| lock(&failure).take().unwrap_or(Error::WrongPassword))
}

pub(crate) fn with_gpg(
    master: &Master,
    record: &GpgRecord,
    secret: &GpgSecret,
) -> Result<WalletKeys> {
    let (key, outer) = (CipherKey::from_bytes(secret.expose()), secret.outer());
    let mut tagged = (0..master.slots.len())
        .filter(|index| master.slots[*index].gpg_tag() == Some(record.tag()));
    tagged
        .find_map(|index| open(master, &outer, index, &key))
        .ok_or(Error::WrongPassword)
}
