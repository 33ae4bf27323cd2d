//! Wallet slots for GPG recipients, through the real `gpg` and without a shell.
//!
//! [`Gpg::recipient`] turns a name into a [`PublicKey`], which makes a slot. [`Gpg::unlock`] opens
//! a wallet with whichever secret key the user has.
//!
//! ```no_run
//! use keystore_core::{NewSlot, NewWallet, OpenOptions};
//! use keystore_gpg::Gpg;
//!
//! let gpg = Gpg::new();
//! let key = gpg.recipient("ops@example.org")?;
//! OpenOptions::new().create("team.akt", NewWallet::new(NewSlot::recipient(&key)))?;
//!
//! let locked = OpenOptions::new().open("team.akt")?;
//! let wallet = locked.open(&gpg.unlock(&locked)?)?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![deny(missing_docs)]

mod command;
mod decrypt;
mod encrypt;
mod error;
mod file;
mod gpg;
mod listing;
mod message;
mod process;
mod readers;
mod resolve;

pub use encrypt::PublicKey;
pub use error::{Error, Result};
pub use gpg::Gpg;
pub use message::KeyId;
pub use readers::Reader;

/// Entry points for the fuzzers.
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing {
    /// The output of `gpg --with-colons`.
    pub fn listing(data: &[u8]) {
        for key in crate::listing::parse(data) {
            assert!(!key.to_string().contains(char::is_control));
        }
    }

    /// The packets at the start of an OpenPGP message.
    pub fn message(data: &[u8]) {
        for id in crate::message::readers(data).unwrap_or_default() {
            assert_eq!(crate::KeyId::from_hex(&id.to_string()), Some(id));
        }
        let stored = |message| crate::message::with_owner_first(message, |_| true);
        let once = stored(data);
        assert_eq!(once.is_some(), crate::message::readers(data).is_some());
        if let Some(once) = &once {
            assert!(matches!(once[0], 0x84 | 0x85));
            assert_eq!(crate::message::readers(once), crate::message::readers(data));
            assert_eq!(stored(once).as_ref(), Some(once));
        }
    }
}
