//! Ways to get a wallet's password, and to avoid asking for it again.
//!
//! A [`Source`] reads a password without a person, and a [`Prompt`] asks one. Both give a
//! [`Password`], which knows the form to create a wallet with and the forms to try on one.
//! The [`agent`] keeps the keys that a password gave. With [`age`], a key takes the password's place.
//!
//! ```
//! use keystore_password::{Source, StandardInput};
//!
//! let source = Source::Command("echo 'correct horse'".into());
//! let password = source.read("Password", StandardInput::Free)?;
//! assert_eq!(password.expose(), b"correct horse");
//! # Ok::<(), keystore_password::Error>(())
//! ```

#![deny(missing_docs)]

pub mod age;
pub mod agent;
mod assuan;
mod descriptor;
mod error;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod input;
pub mod key_file;
#[cfg(feature = "keyring")]
pub mod keyring;
mod password;
mod pinentry;
mod private_file;
mod prompt;
mod signals;
mod socket;
mod source;
mod terminal;

pub use error::{Error, Result};
// Shared with the command line. Not a stable interface.
#[doc(hidden)]
pub use input::has_input;
pub use password::Password;
pub use prompt::{Prompt, StandardInput};
pub use socket::SocketAddress;
pub use source::Source;
pub use terminal::Terminal;
