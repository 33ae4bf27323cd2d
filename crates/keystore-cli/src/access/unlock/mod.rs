//! Finding a wallet and unlocking it.
//!
//! A command flattens [`WalletArgs`] and calls [`Session::open`], or goes through an [`Opener`]
//! for anything less usual. The session then lends the wallet out under its file lock.

mod age;
mod agent_cache;
mod args;
mod child_wallets;
mod copies;
mod creating;
mod forgetting;
mod gpg;
#[cfg(feature = "ui")]
mod hurried;
mod kdf;
mod key_files;
mod notices;
mod opened;
mod opener;
mod recipient;
mod replicas;
mod session;
mod slot_row;
mod sources;
mod waiting;

pub(crate) use age::AgeKey;
pub(crate) use args::WalletArgs;
pub(crate) use child_wallets::child_names;
pub(crate) use creating::{CreateArgs, Layout, Protection};
pub(crate) use forgetting::forget;
pub(crate) use gpg::LocateArg;
pub(crate) use kdf::KdfArgs;
pub(crate) use key_files::{
    generate_named_key, read_or_generate_wallet_key, read_wallet_key, remove_named_key,
};
pub(crate) use notices::mention_late_gpg_slots;
pub(crate) use opened::Opened;
pub(crate) use opener::Opener;
pub(crate) use recipient::RecipientKey;
pub(crate) use replicas::Effort;
pub(crate) use session::Session;
pub(crate) use slot_row::{SlotRow, is_password_slot};
pub(crate) use sources::{NewPasswordArgs, OtherPasswordArgs};
