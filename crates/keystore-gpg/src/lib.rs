//! Wallet slots for GPG recipients.
