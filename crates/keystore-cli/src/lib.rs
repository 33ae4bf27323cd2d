//! The commands of akt, the encrypted wallet.
//!
//! This crate is the whole `akt` program behind one function, [`main`]. To use wallets from
//! your own code, depend on `keystore-core`.

// Printing through the standard macros panics on a closed pipe: use `output` and `report`.
#![deny(clippy::print_stdout, clippy::print_stderr)]

mod access;
mod cli;
mod commands;
mod config;
mod exchange;
mod files;
#[cfg(all(feature = "mount", target_os = "linux"))]
mod mount;
mod repair;
mod secrets;
mod sync;
mod system;
mod terminal;
#[cfg(feature = "ui")]
mod ui;

#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;

use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context as _, Result};

use terminal::report;

/// Runs akt with the arguments of this process, and returns its exit status.
pub fn main() -> ExitCode {
    report::finish(prepare_process().and_then(|()| cli::run(std::env::args_os().collect())))
}

fn prepare_process() -> Result<()> {
    keystore_password::agent::forbid_dumps().context("cannot turn core dumps off")?;
    // With a handler, passing `ulimit -f` is a write error that can be undone and reported.
    signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Arc::default())?;
    if let Some(tier) = std::env::var_os("AKT_KERNELS") {
        let is_known = tier.to_str().is_some_and(keystore_core::tiers::limit);
        anyhow::ensure!(is_known, "AKT_KERNELS names no tier of kernels; unset it");
    }
    Ok(())
}
