//! A wallet's password in the desktop keyring, where it is filed under the wallet's UUID.

use std::path::Path;

use anyhow::{Context as _, Result};
use keystore_core::FileInfo;
use keystore_password::Password;
#[cfg(feature = "keyring")]
use keystore_password::keyring as service;

use crate::terminal::escape::escape_path;

pub(crate) fn password(wallet: &Path) -> Result<Password> {
    service::find(&uuid(wallet)?)?.with_context(|| {
        let wallet = escape_path(wallet);
        format!("the keyring has no password for '{wallet}'; put it there with 'akt keyring store'")
    })
}

pub(crate) fn store(wallet: &Path, password: &[u8]) -> Result<()> {
    let label = format!("akt wallet {}", escape_path(std::path::absolute(wallet)?));
    service::store(&uuid(wallet)?, &label, password)?;
    Ok(())
}

/// Says whether there was a password.
pub(crate) fn forget(wallet: &Path) -> Result<bool> {
    let was_there = service::forget(&uuid(wallet)?)?;
    Ok(was_there)
}

fn uuid(wallet: &Path) -> Result<String> {
    Ok(FileInfo::read(wallet)?.uuid())
}

#[cfg(not(feature = "keyring"))]
mod service {
    use anyhow::{Result, bail};

    const ABSENT: &str = "this akt was built without the 'keyring' feature";

    pub(super) fn find(_uuid: &str) -> Result<Option<keystore_password::Password>> {
        bail!(ABSENT)
    }

    pub(super) fn store(_uuid: &str, _label: &str, _password: &[u8]) -> Result<()> {
        bail!(ABSENT)
    }

    pub(super) fn forget(_uuid: &str) -> Result<bool> {
        bail!(ABSENT)
    }
}
