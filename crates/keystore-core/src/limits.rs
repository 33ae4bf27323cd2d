//! The stated limits. Input past one of them is refused before any work is done.

/// Bytes in a new name. Longer names that another program wrote still read.
pub const MAX_NAME: usize = 3000;

/// Bytes in a password.
pub const MAX_PASSWORD: usize = 1024;

/// Levels of child wallets below the root.
pub const MAX_CHILD_DEPTH: usize = 8;

/// Data files of a split wallet: what the header has room for.
pub const MAX_DATA_FILES: u32 = 90;

/// Key slots of a wallet, numbered from 1.
pub const SLOTS: usize = 7;

/// Bytes of a value that one block holds. Writes aligned to this need no read.
pub const FRAGMENT: usize = 3984;

/// PBKDF2 rounds that one slot may demand, both counters together.
/// [`OpenOptions::kdf_limit`](crate::OpenOptions::kdf_limit) raises it.
pub const MAX_PBKDF2_ROUNDS: u64 = 20_000_000;

/// KiB of memory that one Argon2id slot may demand; it may pass over as much four times.
/// [`OpenOptions::kdf_limit`](crate::OpenOptions::kdf_limit) raises it.
pub const MAX_ARGON2_KIB: u64 = 1 << 20;
