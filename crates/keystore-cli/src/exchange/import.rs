//! From a file to a batch, and from a batch into the wallet.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::AsFd;
use std::path::Path;

use anyhow::{Context as _, Result, ensure};
use keystore_core::{FileInfo, Kind, Transaction, Wallet};
use zeroize::Zeroizing;

use super::placement::{self, Action, Placement};
use super::{Batch, Options, detect};
use crate::access::unlock::Session;
use crate::files;
use crate::secrets::otp;
use crate::terminal::escape::escape_path;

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
    let versions = batch.items.iter().map(|item| item.history.len()).sum();
    batch.left_out(
        "the earlier versions of entries, as this wallet keeps no history",
        versions,
    );
    placement::place(wallet, batch, replace)
}

fn store(
    transaction: &mut Transaction<'_>,
    batch: &Batch,
    placements: &[Placement],
    prefix: &[u8],
) -> Result<()> {
    let placed = || batch.items.iter().zip(placements);
    for (item, placed) in placed().filter(|(_, placed)| placed.action != Action::Keep) {
        transaction.put(&placed.name, item.metadata, item.value.as_slice())?;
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
