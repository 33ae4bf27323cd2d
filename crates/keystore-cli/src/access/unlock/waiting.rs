//! Waiting for a wallet that another process is using.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use keystore_core::Error;

use crate::system::mount_table::{mounted_at, refuse_mounted};
use crate::terminal::escape::escape_path;
use crate::terminal::report;

const FIRST_TRY: Duration = Duration::from_millis(200);
/// Commands that merely overlap are done within one of these, and say nothing.
const LATER_TRY: Duration = Duration::from_millis(800);
pub(super) const PATIENCE: Duration = Duration::from_secs(60);

/// Calls `attempt`, with the time that it may wait for the file lock, until it gets the lock.
pub(super) fn for_lock<T>(
    path: &Path,
    mut attempt: impl FnMut(Duration) -> Result<T, Error>,
) -> Result<T> {
    patiently(|is_first| {
        let result = attempt(if is_first { FIRST_TRY } else { LATER_TRY });
        if matches!(result, Err(Error::Busy { .. })) {
            refuse_mounted(path)?;
        }
        Ok(result?)
    })
}

/// The same for a reader, which is also told whether to go beside a mount's daemon. Once the
/// directory is unmounted it waits for that daemon's end instead, so as to see its last save.
pub(super) fn to_read<T>(
    path: &Path,
    mut attempt: impl FnMut(Duration, bool) -> Result<T, Error>,
) -> Result<T> {
    patiently(|is_first| {
        let timeout = if is_first { Duration::ZERO } else { LATER_TRY };
        Ok(attempt(timeout, !is_first && mounted_at(path).is_some())?)
    })
}

fn patiently<T>(mut attempt: impl FnMut(bool) -> Result<T>) -> Result<T> {
    let start = Instant::now();
    let mut tries = 0;
    loop {
        let result = attempt(tries == 0);
        // It may be a data file, which a copy of the wallet shares.
        let wallet = match result.as_ref().map_err(|error| error.downcast_ref()) {
            Err(Some(Error::Busy { path, .. })) => escape_path(path).to_string(),
            _ => return result,
        };
        let seconds = PATIENCE.as_secs();
        tries += 1;
        if start.elapsed() >= PATIENCE {
            bail!(
                "'{wallet}' is still in use by another process after {seconds} s; try again later"
            );
        }
        if tries == 2 {
            report::note(format_args!(
                "waiting up to {seconds} s for another process to finish with '{wallet}'"
            ));
        }
    }
}
