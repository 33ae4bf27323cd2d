//! Keeping copies of a wallet in step: `merge` joins two files, and the rest syncs with a remote.
//!
//! From the top: `setup` makes a `Link`, on which `errand`, `restore` and `upkeep` do a command's
//! work. `protocol` decides what to take in and send, `joint` merges, `transfer` moves blocks,
//! `format` encodes them, and `remote` stores them.

pub(crate) mod background;
mod data_only;
mod errand;
mod format;
mod git_driver;
mod halt;
mod joint;
mod keychain;
mod link;
mod memory;
pub(crate) mod merge;
#[cfg(test)]
mod model;
mod protocol;
pub(crate) mod remote;
mod restore;
mod setup;
mod soundness;
mod transfer;
mod upkeep;

pub(crate) use keychain::{Keychain, OtherCredentials};
pub(crate) use link::Link;
pub(crate) use protocol::{Choices, Outcome, note_present_key};
pub(crate) use setup::{keep_former_keys, remote_of, warn_of_snapshots};
pub(crate) use upkeep::Listed;

/// The parsers of a remote's objects, and of what a wallet and a machine note of them.
#[cfg(feature = "fuzzing")]
pub fn fuzz(bytes: &[u8]) {
    format::fuzz(bytes);
    format::again::<memory::Notes>(bytes);
}
