//! `akt-agent`, which holds wallets' keys for a while, and its client.
//!
//! The agent never sees a password or opens a wallet: to it, keys are bytes under a [`CacheId`].

mod cache;
mod client;
mod id;
mod memory;
mod peer;
mod process;
mod program;
mod request;
mod server;
mod socket;

pub use cache::Lifetime;
pub use client::{Client, Unlocked};
pub use id::CacheId;
pub use process::forbid_dumps;
pub use program::main;
#[cfg(feature = "fuzzing")]
pub(crate) use request::Request;
pub use socket::socket_path;
