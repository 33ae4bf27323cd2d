//! Waiting for a wallet that another process is using.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use keystore_core::Error;

use crate::system::mount_table::mounted_at;
use crate::terminal::escape::escape_path;
use crate::terminal::report;

const FIRST_TRY: Duration = Duration::from_millis(200);
/// Commands that merely overlap are done within one of these, and say nothing.
const LATER_TRY: Duration = Duration::from_millis(800);
const PATIENCE: Duration = Duration::from_secs(60);

/// Calls `attempt`, with the time that it may wait for the file lock, until it gets the lock.
pub(super) fn for_lock<T>(
    path: &Path,
    mut attempt: impl FnMut(Duration) -> Result<T, Error>,
) -> Result<T> {
    let start = Instant::now();
    let mut tries = 0;
    loop {
        match attempt(if tries == 0 { FIRST_TRY } else { LATER_TRY }) {
            Err(Error::Busy { .. }) => tries += 1,
            result => return Ok(result?),
        }
        let (wallet, seconds) = (escape_path(path), PATIENCE.as_secs());
        if let Some(directory) = mounted_at(path) {
            let directory = escape_path(directory);
            bail!("'{wallet}' is mounted at '{directory}'; work there, or unmount it first");
        }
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
