//! The wallet that a command works on when it names none.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context as _, Result};

use super::{Config, absolute_from};

pub(crate) const VARIABLE: &str = "AKT_WALLET";

pub(crate) fn from_variable() -> Option<PathBuf> {
    let path = std::env::var_os(VARIABLE).filter(|path| !path.is_empty());
    path.map(PathBuf::from)
}

/// `chosen` is the file of `-c`. What is wrong with the configuration is left to the command to say.
pub(crate) fn find(chosen: Option<&Path>) -> Option<PathBuf> {
    from_variable().or_else(|| {
        let file = super::file(chosen.filter(|path| path.exists())).ok()?;
        Config::read(&file).ok()?.path("wallet")
    })
}

/// Where `init` makes a wallet unless it is told otherwise.
pub(crate) fn usual_place() -> Result<PathBuf> {
    let in_home = || Some(absolute_from("HOME")?.join(".local/share"));
    let base = absolute_from("XDG_DATA_HOME").or_else(in_home);
    let base = base.context("there is no data directory: set HOME, or name the wallet")?;
    Ok(base.join("akt/wallet.akt"))
}

static IS_IMPLIED: AtomicBool = AtomicBool::new(false);

pub(crate) fn note_implied() {
    IS_IMPLIED.store(true, Ordering::Relaxed);
}

/// Whether the command works on the default wallet without having named it.
pub(crate) fn is_implied() -> bool {
    IS_IMPLIED.load(Ordering::Relaxed)
}
