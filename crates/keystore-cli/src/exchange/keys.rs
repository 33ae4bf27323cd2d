//! What opens another program's encrypted file, and how much work that file may demand.

use anyhow::{Result, bail, ensure};
use argon2::{Algorithm, Argon2, Block, Params, Version};
use keystore_core::limits::MAX_ARGON2_KIB;
use zeroize::Zeroizing;

use super::FileKeys;

pub(super) type Key = Zeroizing<[u8; 32]>;

/// Passes over the most memory that is allowed. KeePassXC tunes for a second or more on a fast machine.
const MAX_PASSES: u64 = 16;

impl FileKeys<'_> {
    /// Gives `open` each spelling of the password, until it returns something.
    pub(super) fn unlock<T>(
        &self,
        what: &str,
        mut open: impl FnMut(&[u8]) -> Result<Option<T>>,
    ) -> Result<T> {
        let password = (self.password)(what)?;
        let spellings: Vec<&[u8]> = match &password {
            Some(password) => password.spellings().collect(),
            None => vec![b""],
        };
        for spelling in spellings {
            if let Some(opened) = open(spelling)? {
                return Ok(opened);
            }
        }
        match self.key_file {
            Some(_) => bail!("the password or the key file is not that of this {what}"),
            None if what.starts_with("KeePass") => bail!(
                "the password does not open this {what}; if it has a key file too, add --file-key"
            ),
            None => bail!("the password does not open this {what}"),
        }
    }

    /// Called before the password is asked for, so that a refusal is quick.
    pub(super) fn allow(&self, demand: u64, limit: u64, unit: &str) -> Result<()> {
        ensure!(
            demand <= limit.saturating_mul(self.kdf_limit.into()),
            "its key derivation demands {demand} {unit}, and the limit is {limit}; if you trust the file, add --file-kdf-limit {}",
            demand.div_ceil(limit)
        );
        Ok(())
    }

    /// For a function that passes over `kib` of memory several times.
    pub(super) fn allow_memory(&self, kib: u64, passes: u64) -> Result<()> {
        let (mib, limit) = (kib.div_ceil(1024), MAX_ARGON2_KIB >> 10);
        self.allow(mib, limit, "MiB of memory")?;
        let work = kib.saturating_mul(passes).div_ceil(1024);
        self.allow(work, limit * MAX_PASSES, "MiB in all its passes")
    }
}

/// Argon2 with the cost that a file states.
pub(super) struct Argon(Argon2<'static>);

impl Argon {
    pub(super) fn new(
        algorithm: Algorithm,
        version: Version,
        [kib, passes, lanes]: [u64; 3],
    ) -> Result<Self> {
        let params = match [kib, passes, lanes].map(u32::try_from) {
            [Ok(kib), Ok(passes), Ok(lanes @ ..=Params::MAX_P_COST)] => {
                Params::new(kib, passes, lanes, None).ok()
            }
            _ => None,
        };
        match params {
            Some(params) => Ok(Self(Argon2::new(algorithm, version, params))),
            None => bail!("its Argon2 settings are not valid"),
        }
    }

    pub(super) fn derive(&self, password: &[u8], salt: &[u8]) -> Result<Key> {
        let blocks = self.0.params().block_count();
        let mut memory = Zeroizing::new(Vec::new());
        ensure!(
            memory.try_reserve_exact(blocks).is_ok(),
            "Argon2 cannot get {blocks} KiB of memory"
        );
        memory.resize(blocks, Block::default());
        let mut key = Key::default();
        let memory = memory.as_mut_slice();
        match (self.0).hash_password_into_with_memory(password, salt, &mut *key, memory) {
            Ok(()) => Ok(key),
            Err(error) => bail!("its Argon2 settings are not valid: {error}"),
        }
    }
}
