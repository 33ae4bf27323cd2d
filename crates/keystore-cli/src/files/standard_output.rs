//! Prints values, for `get` and `extract --`.

use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::os::unix::ffi::OsStrExt;

use anyhow::Result;
use keystore_core::{Error, Wallet};
use zeroize::Zeroizing;

use super::meant;
use crate::terminal::output::{self, Stdout};
use crate::terminal::progress::Progress;
use crate::terminal::{hints, report};

/// Up to this much is printed only after the wallet is closed, so that a pager holds no lock.
const HELD_BACK: u64 = 1 << 20;

/// Prints each value and then `ending`. One that cannot be read is reported and passed over.
pub(crate) fn print(wallet: Wallet, names: &[OsString], ending: &[u8]) -> Result<()> {
    let names = names.iter().map(|name| meant(&wallet, name.as_bytes()));
    let names: &[_] = &names.collect::<Vec<_>>();
    let sizes = names.iter().flat_map(|name| wallet.entry(name));
    let total = sizes.fold(0, |sum, entry| entry.size().saturating_add(sum));
    if total > HELD_BACK {
        return stream(&wallet, names, ending, total);
    }
    let values: Vec<_> = names.iter().map(|name| fetch(&wallet, name)).collect();
    hints::mention_unsealed(&wallet);
    drop(wallet);
    for value in values {
        match value {
            Ok(value) => output::print(value).and_then(|()| output::print(ending))?,
            Err(error) => report::failure(error),
        }
    }
    Ok(())
}

/// One whole value.
fn fetch(wallet: &Wallet, name: &[u8]) -> Result<Zeroizing<Vec<u8>>> {
    wallet
        .get(name)
        .map_err(|error| hints::explain(wallet, error))
}

fn stream(wallet: &Wallet, names: &[&[u8]], ending: &[u8], total: u64) -> Result<()> {
    let progress = if io::stdout().is_terminal() {
        Progress::hidden()
    } else {
        Progress::new("Reading", Some(total))
    };
    output::widen_pipe(rustix::stdio::stdout());
    for name in names {
        match wallet.read_to(name, progress.writing(Stdout)) {
            Ok(_) => output::print(ending)?,
            Err(error @ Error::Output(_)) => return Err(error.into()),
            Err(error) => report::failure(hints::explain(wallet, error)),
        }
    }
    hints::mention_unsealed(wallet);
    Ok(())
}
