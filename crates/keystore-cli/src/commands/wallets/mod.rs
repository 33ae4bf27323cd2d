//! Making a wallet and looking after it.

pub(super) mod backup;
pub(super) mod compact;
pub(super) mod create;
pub(super) mod info;
pub(super) mod init;
pub(super) mod rekey;
pub(super) mod salvage;
pub(super) mod verify;
