//! Encrypted, crash-safe wallets.
