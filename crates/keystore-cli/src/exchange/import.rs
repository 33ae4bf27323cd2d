//! From a file to a batch, and from a batch into the wallet.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::AsFd;
use std::path::Path;

use anyhow::{Context as _, Result, ensure};
use keystore_core::limits::FRAGMENT;
use keystore_core::{FileInfo, Kind, Transaction, Wallet};
use zeroize::Zeroizing;

use super::placement::{self, Action, Placement};
use super::{Batch, Options, detect};
use crate::access::unlock::Session;
use crate::files;
use crate::secrets::otp;
use crate::terminal::escape::escape_path;

/// History is measured in whole blocks.
const BLOCK: u64 = 4096;

/// All that the file holds; `-` is standard input.
pub(crate) fn read(path: &Path, options: &Options<'_>) -> Result<Batch> {
    ensure!(
        !otp::holds_secret(&path.to_string_lossy()) || path.exists(),
        "that is a URI, not a file; 'akt otp WALLET URI' adds its account"
    );
    let batch = read_file(path).and_then(|bytes| detect::read(bytes, options));
    batch.with_context(|| format!("cannot import '{}'", escape_path(path)))
}

fn read_file(path: &Path) -> Result<Zeroizing<Vec<u8>>> {
    ensure!(
        !path.is_dir(),
        "it is a directory; use --pass for a pass store, or 'akt store' for any other"
    );
    let is_wallet = path.is_file() && FileInfo::read(path).is_ok();
    ensure!(
        !is_wallet,
        "it is a wallet; 'akt merge' brings in its entries"
    );
    let file = if path == "-" {
        io::stdin().as_fd().try_clone_to_owned()?.into()
    } else {
        File::open(path)?
    };
    let size = file.metadata()?.len();
    let mut bytes = Zeroizing::new(Vec::with_capacity(1 << 20));
    (&file).take(64).read_to_end(&mut bytes)?;
    let limit = detect::size_limit(&bytes);
    let too_large = || {
        format!(
            "it is larger than {} MiB; 'akt store' and 'akt merge' have no such limit",
            limit >> 20
        )
    };
    ensure!(size <= limit, too_large());
    bytes.try_reserve_exact(usize::try_from(size)?)?;
    (&file).take(limit).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= limit, too_large());
    Ok(bytes)
}

pub(crate) fn add_prefix(batch: &mut Batch, prefix: &[u8]) {
    // Under another name, `akt otp` would not find an account.
    for item in batch
        .items
        .iter_mut()
        .filter(|item| !item.name.starts_with(otp::ENTRY_PREFIX.as_bytes()))
    {
        item.name.splice(..0, prefix.iter().copied());
    }
}

/// Stores the batch in one transaction, and returns where each item went.
pub(crate) fn commit(
    session: &Session,
    batch: &mut Batch,
    prefix: &[u8],
    replace: bool,
) -> Result<Vec<Placement>> {
    let mut transaction = session.write()?.into_transaction()?;
    let placements = plan(&transaction, batch, replace)?;
    store(&mut transaction, batch, &placements, prefix)?;
    transaction.commit()?;
    Ok(placements)
}

/// Where each item would go.
pub(crate) fn plan(wallet: &Wallet, batch: &mut Batch, replace: bool) -> Result<Vec<Placement>> {
    let placements = placement::place(wallet, batch, replace)?;
    fit_history(wallet, batch, &placements);
    Ok(placements)
}

/// Leaves each item the earlier versions that the wallet will keep, and says what became of the rest.
fn fit_history(wallet: &Wallet, batch: &mut Batch, placements: &[Placement]) {
    let count = |batch: &Batch| batch.items.iter().map(|it| it.history.len()).sum::<usize>();
    let Some(limits) = wallet.history_limits() else {
        let what = "the earlier versions of entries, as this wallet keeps no history";
        batch.left_out(what, count(batch));
        return (batch.items.iter_mut()).for_each(|item| item.history.clear());
    };
    let (mut taken, mut too_many, mut bytes) = (0, 0, 0);
    for (item, placed) in batch.items.iter_mut().zip(placements) {
        // KeePass also makes a version for a change to what we do not keep, such as an icon.
        item.history.dedup_by(|later, old| later.value == old.value);
        item.history.pop_if(|last| last.value == item.value);
        // They would push the wallet's own value out of its history.
        if placed.action != Action::Add {
            taken += std::mem::take(&mut item.history).len();
        }
        let excess = (item.history.len()).saturating_sub(limits.versions().get() as usize);
        too_many += item.history.drain(..excess).len();
        let blocks = (item.history.iter()).map(|old| old.value.len().div_ceil(FRAGMENT) as u64);
        bytes += blocks.sum::<u64>() * BLOCK;
    }
    batch.left_out(
        "the earlier versions of entries that the wallet has already",
        taken,
    );
    batch.left_out(
        "the oldest versions, past the number that 'akt history --keep' allows",
        too_many,
    );
    if bytes > limits.bytes() {
        batch.notes.push(format!(
            "the earlier versions take {} MiB, so the next change drops some, unless it is 'akt history --max-size' with more than that",
            bytes.div_ceil(1 << 20)
        ));
    }
}

fn store(
    transaction: &mut Transaction<'_>,
    batch: &Batch,
    placements: &[Placement],
    prefix: &[u8],
) -> Result<()> {
    let placed = || batch.items.iter().zip(placements);
    for (item, placed) in placed().filter(|(_, placed)| placed.action != Action::Keep) {
        for version in item.history.iter().chain([item]) {
            transaction.put(&placed.name, version.metadata, version.value.as_slice())?;
        }
    }
    // Files, unlike strings, need an entry for each directory above them.
    for (_, placed) in placed().filter(|(it, _)| matches!(it.kind, Kind::File | Kind::Directory)) {
        let below = if batch.has_directories {
            prefix
        } else {
            &placed.name
        };
        for parent in files::parents(below) {
            if !transaction.contains(parent) {
                transaction.put(parent, Kind::Directory, io::empty())?;
            }
        }
    }
    Ok(())
}
