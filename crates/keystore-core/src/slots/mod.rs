//! Key slots: the inner sets, locked by a password or for a recipient.

mod cost;
mod credentials;
mod info;
mod roster;
mod table;
mod unlock;

pub use cost::Kdf;
pub use credentials::{AgeRecord, GpgRecord, GpgSecret, NewSlot, Recipient, WalletKey, WalletKeys};
pub use info::{SlotInfo, SlotKind};
pub(crate) use info::{describe, describe_roster};
pub(crate) use table::SlotTable;
pub(crate) use unlock::{with_gpg, with_password};

use crate::error::{Error, Result};
use crate::limits::MAX_PASSWORD;

fn check_password(password: &[u8]) -> Result<()> {
    match password.len() {
        0 => Err(Error::invalid("the password is empty")),
        1..=MAX_PASSWORD => Ok(()),
        _ => Err(Error::invalid(format!(
            "the password is longer than the limit of {MAX_PASSWORD} bytes"
        ))),
    }
}
