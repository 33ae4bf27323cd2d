//! Encrypted wallets for passwords and documents, in the file format of Ada Keystore.
//!
//! ```
//! use keystore_core::Wallet;
//!
//! # let dir = tempfile::tempdir()?;
//! # let path = dir.path().join("secrets.akt");
//! let mut wallet = Wallet::create(&path, "correct horse")?;
//! wallet.set("bank", "012345")?;
//! drop(wallet);
//!
//! let wallet = Wallet::open_read_only(&path, "correct horse")?;
//! assert_eq!(*wallet.get("bank")?, b"012345");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! - Every change is atomic, and durable when it returns. A [`Transaction`] groups many.
//! - No byte of a value is released before it is verified.
//! - A [`Wallet`] holds a file lock against other processes until it is dropped.
//!   [`OpenOptions`] gives a [`LockedWallet`] first, which holds none while a password is asked for.
//! - Keys and values are wiped from memory after use.
//!
//! This crate starts no process, asks nothing, prints nothing and reads no environment.
//! `keystore-password` has the sources of passwords and drives age, and `keystore-gpg` drives gpg.

#![deny(missing_docs)]

mod crypto;
mod directory;
mod error;
mod format;
#[cfg(any(test, feature = "fuzzing"))]
#[doc(hidden)]
pub mod fuzzing;
mod guard;
pub mod limits;
mod metadata;
mod pipeline;
#[doc(hidden)]
pub mod replica;
#[cfg(test)]
mod simulation;
mod slots;
mod storage;
mod values;
mod wallet;

#[doc(hidden)]
pub use crypto::tiers;
pub use error::{DamageKind, Error, Result};
pub use metadata::{Attributes, Kind, Metadata};
pub use slots::{
    AgeRecord, GpgRecord, GpgSecret, Kdf, NewSlot, Recipient, SlotInfo, SlotKind, WalletKey,
    WalletKeys,
};
#[doc(hidden)]
pub use storage::durable;
pub use wallet::{
    Action, Backup, Condition, Damage, Entry, FileInfo, HistoryLimits, LockedWallet, NewWallet,
    OpenOptions, Rekey, Repair, Report, Salvage, SlotChanges, Step, Transaction, ValueWriter,
    Wallet,
};
pub use zeroize::Zeroizing;
