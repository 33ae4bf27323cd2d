//! From what a command was told to a [`Link`].

use std::ffi::{OsStr, OsString};
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context as _, Result, ensure};
use keystore_core::{FileInfo, WalletKeys};

use super::keychain::Keychain;
use super::link::{Link, identity};
use super::memory::{Home, Memory};
use super::remote::Remote;
use super::restore::identity_on;
use super::transfer::Archive;
use crate::access::unlock::Session;
use crate::config;
use crate::terminal::escape::escape;
use crate::terminal::report;

pub(super) fn home_of(path: &Path, info: &FileInfo) -> Result<Home> {
    Home::of(&config::state_directory()?, path, identity(info))
}

/// The remote that the wallet was synced with last.
pub(crate) fn remote_of(path: &Path, info: &FileInfo) -> Option<OsString> {
    home_of(path, info).ok()?.remote().ok()?
}

/// After something was erased. A machine that loses its base to the pruning would bring it back.
pub(crate) fn warn_of_snapshots(path: &Path, info: &FileInfo) {
    if remote_of(path, info).is_some() {
        report::warning(
            "a remote's snapshots keep what they had; once every machine has synced this change, \
             'akt sync --resend --prune --keep 1' erases that",
        );
    }
}

/// After a `rekey`: others may have sent changes under the old keys, whose credential may be gone.
pub(crate) fn keep_former_keys(old: &Session, new: &WalletKeys) -> Result<()> {
    match home_of(old.path(), old.locked().info()) {
        Ok(home) if !old.is_child() && home.remote()?.is_some() => {
            home.enter()?.keep_former(old.keys(), new)
        }
        _ => Ok(()),
    }
}

impl<'a> Link<'a> {
    /// To `named`, or else to the remote that the wallet was last synced with. `may_make` allows
    /// making the directory of a remote that is new to it.
    pub(crate) fn of_wallet(
        keys: Keychain<'a>,
        session: &Session,
        named: Option<&OsStr>,
        may_make: bool,
    ) -> Result<Self> {
        let memory = home_of(session.path(), session.locked().info())?.enter()?;
        Self::with_memory(keys, session, (named, may_make), memory)
    }

    pub(super) fn with_memory(
        keys: Keychain<'a>,
        session: &Session,
        (named, may_make): (Option<&OsStr>, bool),
        memory: Memory,
    ) -> Result<Self> {
        let remembered = memory.remote();
        let address = named.or(remembered.as_deref()).with_context(|| {
            let title = session.title();
            format!("{title} has no remote yet; name one, as in 'akt sync /media/disk/akt'")
        })?;
        let remote = Remote::parse(address)?.launched_by(keys.opener.launcher());
        let address = remote.address();
        let (known, server) = (memory.contact(address.as_encoded_bytes()), remote.server()?);
        ensure!(
            named.is_some() || known.server == server.as_bytes(),
            "'{remote}' was on {}, but the environment now leads to {}; set AWS_ENDPOINT_URL or \
             AWS_PROFILE as before, or name the remote again",
            escape(&known.server),
            escape(&server)
        );
        // A disk that is not plugged in must not become an empty remote.
        let is_new = may_make && known.last.is_none();
        let store = remote.open(keys.opener.context(), is_new)?;
        if is_new {
            report::tell_person(format_args!("syncing with '{remote}' for the first time"));
        }
        let wallet = identity(session.locked().info());
        keys.know(session, &memory);
        let mut link = Self::new(keys, (store.into(), &address), memory, wallet);
        link.contact.server = server.into();
        Ok(link)
    }

    /// For a wallet that does not exist yet.
    pub(crate) fn of_remote(
        keys: Keychain<'a>,
        named: &OsStr,
        snapshot: Option<&str>,
    ) -> Result<Self> {
        let remote = Remote::parse(named)?.launched_by(keys.opener.launcher());
        let store = Arc::from(remote.open(keys.opener.context(), false)?);
        let wallet = identity_on(&Archive::new(Arc::clone(&store)), snapshot)?;
        let memory = Home::of(&config::state_directory()?, &keys.path, wallet)?.enter()?;
        let mut link = Self::new(keys, (store, &remote.address()), memory, wallet);
        link.contact.server = remote.server()?.into();
        Ok(link)
    }
}
