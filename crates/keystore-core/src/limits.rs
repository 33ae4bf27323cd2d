//! The stated limits. Input past one of them is refused before any work is done.

/// Bytes in a new name. Longer names that another program wrote still read.
pub const MAX_NAME: usize = 3000;

/// Bytes in a password.
pub const MAX_PASSWORD: usize = 1024;

/// Levels of child wallets below the root.
pub const MAX_CHILD_DEPTH: usize = 8;

/// Data files of a split wallet: what the header has room for.
pub const MAX_DATA_FILES: u32 = 90;

/// Key slots in a master block, numbered from 1. Only these take a password.
pub const SLOTS: usize = 7;

/// Key slots of a root wallet. Those past [`SLOTS`] are for GPG and age recipients.
pub const MAX_SLOTS: usize = 255;

/// Bytes in the name of an age recipient.
pub const MAX_RECIPIENT: usize = 4096;

/// Bytes in the message that holds a slot's secret for its recipient.
pub const MAX_MESSAGE: usize = 8192;

/// Bytes of a value that one block holds. Writes aligned to this need no read.
pub const FRAGMENT: usize = 3984;

/// PBKDF2 rounds that one slot may demand, both counters together.
/// [`OpenOptions::kdf_limit`](crate::OpenOptions::kdf_limit) raises it.
pub const MAX_PBKDF2_ROUNDS: u64 = 20_000_000;

/// KiB of memory that one Argon2id slot may demand; it may pass over as much four times.
/// [`OpenOptions::kdf_limit`](crate::OpenOptions::kdf_limit) raises it.
pub const MAX_ARGON2_KIB: u64 = 1 << 20;
