//! Finding a wallet and unlocking it.
//!
//! A command flattens [`WalletArgs`] and calls [`Session::open`], or goes through an [`Opener`]
//! for anything less usual. The session then lends the wallet out under its file lock.

mod args;
mod cache;
mod children;
mod copies;
mod creating;
mod gpg;
mod kdf;
mod opener;
mod session;
mod slots;
mod sources;
mod waiting;
mod wallet_key;

use anyhow::Result;
use keystore_password::Terminal;
use zeroize::Zeroizing;

pub(crate) use args::WalletArgs;
pub(crate) use cache::cache_id;
pub(crate) use creating::{CreateArgs, Layout, Protection};
pub(crate) use gpg::LocateArg;
pub(crate) use kdf::KdfArgs;
pub(crate) use opener::Opener;
pub(crate) use session::Session;
pub(crate) use slots::{SlotRow, is_password_slot};
pub(crate) use sources::{NewPasswordArgs, OtherPasswordArgs};
pub(crate) use wallet_key::{named_key_path, read_or_generate_wallet_key};

/// Asks for a value of one line on the terminal, without showing it. `question` gets a colon.
pub(crate) fn ask_hidden(question: &str) -> Result<Zeroizing<Vec<u8>>> {
    match Terminal::open() {
        Some(terminal) => Ok(terminal.ask_hidden(question)?),
        None => anyhow::bail!("there is no terminal to ask on"),
    }
}
