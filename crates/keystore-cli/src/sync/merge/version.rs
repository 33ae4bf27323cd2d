//! Tells the values of an entry apart without holding them in memory.

use std::io::{self, Write};

use anyhow::Result;
use keystore_core::{Entry, Error, Kind, Wallet};
use sha2::{Digest, Sha256};

use super::decision::State;

/// Values up to this size are read whole, and many at once.
pub(super) const SMALL: u64 = 64 << 10;

/// Whether text came from `set` or from `store` makes no difference here, and nor do times.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Version {
    is_directory: bool,
    is_symlink: bool,
    digest: [u8; 32],
}

fn is_small(wallet: &Wallet, name: &[u8]) -> bool {
    (wallet.entry(name)).is_ok_and(|it| it.size() <= SMALL && it.kind() != Kind::Wallet)
}

impl Version {
    fn of(entry: Entry<'_>, digest: Result<Sha256, Error>) -> Result<State<Self>> {
        match digest {
            Err(Error::Damaged { .. } | Error::IsWallet { .. }) => Ok(State::Unreadable),
            digest => Ok(State::Value(Self {
                is_directory: entry.kind() == Kind::Directory,
                is_symlink: entry.attributes().is_some_and(|it| it.is_symlink()),
                digest: digest?.finalize().into(),
            })),
        }
    }

    pub(super) fn read(wallet: &Wallet, name: &[u8]) -> Result<State<Self>> {
        if !wallet.contains(name) {
            return Ok(State::Absent);
        }
        let mut hasher = Hasher(Sha256::new());
        let read = wallet.read_to(name, &mut hasher);
        Self::of(wallet.entry(name)?, read.map(|_| hasher.0))
    }

    pub(super) fn read_many(wallet: &Wallet, names: &[&[u8]]) -> Result<Vec<State<Self>>> {
        let mut small = wallet.get_many(names.iter().filter(|name| is_small(wallet, name)));
        let read = |name: &&[u8]| match is_small(wallet, name).then(|| small.next()).flatten() {
            Some(value) => Self::of(wallet.entry(name)?, value.map(Sha256::new_with_prefix)),
            None => Self::read(wallet, name),
        };
        names.iter().map(read).collect()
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
