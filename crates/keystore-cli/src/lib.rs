//! The commands of akt, the encrypted wallet.
//!
//! This crate is the whole `akt` program behind one function, [`main`]. To use wallets from
//! your own code, depend on `keystore-core`.

// Printing through the standard macros panics on a closed pipe: use `output` and `report`.
#![deny(clippy::print_stdout, clippy::print_stderr)]
#![allow(dead_code)]

mod cli;
mod commands;
mod config;
mod context;
mod escape;
mod output;
mod progress;
mod report;
mod unlock;
mod usage;

#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;

use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context as _, Result};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// Runs akt with the arguments of this process, and returns its exit status.
pub fn main() -> ExitCode {
    report::finish(prepare_process().and_then(|()| cli::run(std::env::args_os().collect())))
}

fn prepare_process() -> Result<()> {
    forbid_core_dumps().context("cannot turn core dumps off")?;
    // With a handler, passing `ulimit -f` is a write error that can be undone and reported.
    signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Arc::default())?;
    Ok(())
}

fn forbid_core_dumps() -> rustix::io::Result<()> {
    let limit = Rlimit {
        current: Some(0),
        maximum: getrlimit(Resource::Core).maximum,
    };
    setrlimit(Resource::Core, limit)?;
    // Linux ignores the limit when it pipes dumps to a collector.
    #[cfg(target_os = "linux")]
    rustix::process::set_dumpable_behavior(rustix::process::DumpableBehavior::NotDumpable)?;
    Ok(())
}
