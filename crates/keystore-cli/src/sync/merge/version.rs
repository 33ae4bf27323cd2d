//! Tells the values of an entry apart without holding them in memory.

use std::io::{self, Write};

use anyhow::Result;
use keystore_core::{Error, Kind, Wallet};
use sha2::{Digest, Sha256};

use super::decision::State;

/// Whether text came from `set` or from `store` makes no difference here, and nor do times.
#[derive(PartialEq)]
pub(super) struct Version {
    is_directory: bool,
    is_symlink: bool,
    digest: [u8; 32],
}

impl Version {
    pub(super) fn read(wallet: &Wallet, name: &[u8]) -> Result<State<Self>> {
        if !wallet.contains(name) {
            return Ok(State::Absent);
        }
        let entry = wallet.entry(name)?;
        if entry.kind() == Kind::Wallet {
            return Ok(State::Unreadable);
        }
        let mut hasher = Hasher(Sha256::new());
        match wallet.read_to(name, &mut hasher) {
            Err(Error::Damaged { .. }) => return Ok(State::Unreadable),
            result => result?,
        };
        Ok(State::Value(Self {
            is_directory: entry.kind() == Kind::Directory,
            is_symlink: entry
                .attributes()
                .is_some_and(|attributes| attributes.is_symlink()),
            digest: hasher.0.finalize().into(),
        }))
    }
}

struct Hasher(Sha256);

impl Write for Hasher {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.update(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
