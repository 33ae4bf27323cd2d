//! From a file to a batch, and from a batch into the wallet.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::AsFd;
use std::path::Path;

use anyhow::{Context as _, Result, ensure};
use encoding_rs::Encoding;
use keystore_core::{FileInfo, Kind, Transaction};
use zeroize::Zeroizing;

use super::Batch;
use super::placement::{self, Action, Placement};
use crate::access::unlock::Session;
use crate::files;
use crate::secrets::otp;
use crate::terminal::escape::escape_path;

const MAX_TEXT: u64 = 64 << 20;

/// Our own export can hold large files.
const MAX_JSON: u64 = 2 << 30;

/// All that the file holds; `-` is standard input.
pub(crate) fn read(path: &Path, encoding: Option<&'static Encoding>) -> Result<Batch> {
    let batch = read_file(path).and_then(|bytes| super::read(bytes, encoding));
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
    let is_json = bytes.iter().find(|byte| byte.is_ascii_graphic()) == Some(&b'{');
    let limit = if is_json { MAX_JSON } else { MAX_TEXT };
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
pub(crate) fn commit<'a>(
    session: &Session,
    batch: &'a Batch,
    prefix: &[u8],
    replace: bool,
) -> Result<Vec<Placement<'a>>> {
    let mut transaction = session.write()?.into_transaction()?;
    let placements = placement::place(&transaction, &batch.items, replace)?;
    store(&mut transaction, &placements, prefix)?;
    transaction.commit()?;
    Ok(placements)
}

fn store(
    transaction: &mut Transaction<'_>,
    placements: &[Placement<'_>],
    prefix: &[u8],
) -> Result<()> {
    for placed in placements
        .iter()
        .filter(|placed| placed.action != Action::Keep)
    {
        transaction.put(
            &placed.name,
            placed.item.metadata,
            placed.item.value.as_slice(),
        )?;
    }
    // Files, unlike strings, need an entry for each directory above them.
    if placements
        .iter()
        .any(|placed| matches!(placed.item.kind, Kind::File | Kind::Directory))
    {
        for parent in files::parents(prefix) {
            if !transaction.contains(parent) {
                transaction.put(parent, Kind::Directory, io::empty())?;
            }
        }
    }
    Ok(())
}
