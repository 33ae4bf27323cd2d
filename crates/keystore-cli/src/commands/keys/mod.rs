//! What opens a wallet.

pub(super) mod genkey;
pub(super) mod password_add;
pub(super) mod password_remove;
pub(super) mod password_set;
pub(super) mod wallet_add;
