//! The names of objects and of keys.

use std::fmt;

use anyhow::{Context as _, Result, anyhow};
use data_encoding::HEXLOWER;

use super::{Proof, digest_of, record};

pub(crate) fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).map_err(|error| anyhow!("cannot get random numbers: {error}"))?;
    Ok(bytes)
}

fn from_hex<const N: usize>(text: &str) -> Option<[u8; N]> {
    HEXLOWER.decode(text.as_bytes()).ok()?.try_into().ok()
}

/// The public name of the keys that a wallet has from one rekey to the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct KeyId([u8; 16]);
record!(KeyId { 0 });

impl KeyId {
    pub(crate) fn of(proof: &Proof) -> Self {
        Self(digest_of(proof))
    }

    fn start(self) -> [u8; 4] {
        std::array::from_fn(|at| self.0[at])
    }
}

impl fmt::Display for KeyId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&HEXLOWER.encode(&self.0))
    }
}

/// A snapshot sorts after all its ancestors. Its name has its key, so that whoever has only an
/// earlier key cannot put another in its place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct SnapshotId {
    pub generation: u32,
    random: [u8; 8],
    pub key: KeyId,
}
record!(SnapshotId {
    generation,
    random,
    key
});

impl SnapshotId {
    pub(crate) fn after(parents: &[Self], key: KeyId) -> Result<Self> {
        let highest = parents.iter().map(|it| it.generation).max().unwrap_or(0);
        Ok(Self {
            generation: (highest.checked_add(1)).context("the remote has too many snapshots")?,
            random: random()?,
            key,
        })
    }

    pub(crate) fn parse(name: &str) -> Option<Self> {
        let (generation, rest) = name.split_once('-')?;
        let (random, key) = rest.split_once('-')?;
        Some(Self {
            generation: u32::from_be_bytes(from_hex(generation)?),
            random: from_hex(random)?,
            key: KeyId(from_hex(key)?),
        })
    }

    /// What people see and type.
    pub(crate) fn short(self) -> String {
        format!("{}-{}", self.generation, HEXLOWER.encode(&self.random[..4]))
    }

    pub(crate) fn is_called(self, text: &str) -> bool {
        [self.short(), self.to_string()].iter().any(|it| it == text)
    }
}

impl fmt::Display for SnapshotId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let random = HEXLOWER.encode(&self.random);
        write!(out, "{:08x}-{random}-{}", self.generation, self.key)
    }
}

/// Pruning goes by the key where it cannot read who needs a pack.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct PackId {
    key: [u8; 4],
    random: [u8; 12],
}
record!(PackId { key, random });

impl PackId {
    pub(crate) fn new(key: KeyId) -> Result<Self> {
        Ok(Self {
            key: key.start(),
            random: random()?,
        })
    }

    pub(crate) fn parse(name: &str) -> Option<Self> {
        super::decode(&from_hex::<16>(name)?)
    }

    pub(crate) fn is_under(self, key: KeyId) -> bool {
        self.key == key.start()
    }
}

impl fmt::Display for PackId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&HEXLOWER.encode(&super::encode(self)))
    }
}
