//! How hard a password is to guess, and the cap on what a file may demand.

use crate::crypto::{self, CipherKey, Random};
use crate::error::{Error, Result};
use crate::format::master::Lock;
use crate::limits::{MAX_ARGON2_KIB, MAX_PBKDF2_ROUNDS};

const ARGON2_KIB: u32 = 64 * 1024;
const ARGON2_PASSES: u32 = 3;

/// The key derivation of a new password slot.
///
/// The default is PBKDF2, with each of its two counters random in 300,000 to 500,000.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kdf(Cost);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Cost {
    Pbkdf2 {
        min: u32,
        max: u32,
    },
    Argon2id {
        memory_kib: u32,
        passes: u32,
        lanes: u32,
    },
}

impl Default for Kdf {
    fn default() -> Self {
        Self(Cost::Pbkdf2 {
            min: 300_000,
            max: 500_000,
        })
    }
}

impl Kdf {
    /// PBKDF2-HMAC-SHA256, with each of its two counters random in `min..=max`.
    pub fn pbkdf2(min: u32, max: u32) -> Result<Self> {
        // The Ada tool reads a counter as a positive 32-bit integer.
        if min == 0 || min > max || i32::try_from(max).is_err() {
            return Err(Error::invalid(format!(
                "invalid counter range {min}:{max}: it needs 1 <= MIN <= MAX < 2^31"
            )));
        }
        Ok(Self(Cost::Pbkdf2 { min, max }))
    }

    /// Argon2id with 64 MiB, 3 passes and 4 lanes. The Ada tool cannot use such a slot.
    pub fn argon2id() -> Self {
        Self(Cost::Argon2id {
            memory_kib: ARGON2_KIB,
            passes: ARGON2_PASSES,
            lanes: 4,
        })
    }

    /// Argon2id with at least 64 MiB and 3 passes, and 1 to 64 lanes.
    pub fn argon2id_with(memory_kib: u32, passes: u32, lanes: u32) -> Result<Self> {
        if memory_kib < ARGON2_KIB || passes < ARGON2_PASSES || !(1..=64).contains(&lanes) {
            return Err(Error::invalid(
                "Argon2id needs at least 64 MiB and 3 passes, and 1 to 64 lanes",
            ));
        }
        Ok(Self(Cost::Argon2id {
            memory_kib,
            passes,
            lanes,
        }))
    }

    /// A lock with new salts.
    pub(super) fn new_lock(self, random: &mut Random) -> Lock {
        match self.0 {
            Cost::Pbkdf2 { min, max } => Lock::Pbkdf2 {
                key_rounds: random.within(min..=max),
                iv_rounds: random.within(min..=max),
                key_salt: random.bytes(),
                iv_salt: random.bytes(),
            },
            Cost::Argon2id {
                memory_kib,
                passes,
                lanes,
            } => Lock::Argon2id {
                memory_kib,
                passes,
                lanes,
                salt: random.bytes(),
            },
        }
    }
}

impl Lock {
    /// How many times the default limit this lock demands, rounded up.
    fn work_factor(&self) -> u64 {
        match *self {
            Self::Pbkdf2 {
                key_rounds,
                iv_rounds,
                ..
            } => (u64::from(key_rounds) + u64::from(iv_rounds)).div_ceil(MAX_PBKDF2_ROUNDS),
            Self::Argon2id {
                memory_kib, passes, ..
            } => (u64::from(memory_kib) * u64::from(passes.max(4))).div_ceil(4 * MAX_ARGON2_KIB),
            Self::Gpg { .. } => 0,
        }
    }

    pub(super) fn memory_kib(&self) -> u64 {
        match *self {
            Self::Argon2id { memory_kib, .. } => memory_kib.into(),
            Self::Pbkdf2 { .. } | Self::Gpg { .. } => 0,
        }
    }

    pub(super) fn check_work(&self, limit: u32) -> Result<()> {
        let factor = self.work_factor();
        if factor > limit.into() {
            Err(Error::TooMuchWork { factor })
        } else {
            Ok(())
        }
    }

    pub(super) fn derive(&self, password: &[u8]) -> Result<CipherKey> {
        match self {
            Self::Pbkdf2 {
                key_rounds,
                iv_rounds,
                key_salt,
                iv_salt,
            } => Ok(crypto::pbkdf2(
                password,
                (iv_salt, *iv_rounds),
                (key_salt, *key_rounds),
            )),
            Self::Argon2id {
                memory_kib,
                passes,
                lanes,
                salt,
            } => crypto::argon2id(password, salt, *memory_kib, *passes, *lanes),
            Self::Gpg { .. } => Err(Error::WrongPassword),
        }
    }
}
