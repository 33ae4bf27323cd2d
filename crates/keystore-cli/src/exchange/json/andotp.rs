//! The plain backup of andOTP, which GNOME's Authenticator writes too.

use anyhow::Result;

use super::{Json, account, add_accounts};
use crate::exchange::batch::Batch;

pub(super) fn is_backup(backup: &Json<'_>) -> bool {
    backup.any(|entry| {
        ["secret", "label", "type", "algorithm"].map(|key| entry.has(key)) == [true; 4]
    })
}

pub(super) fn read(backup: &Json<'_>, batch: Batch) -> Result<Batch> {
    add_accounts(backup, batch, |entry, _| {
        let (issuer, label) = (entry["issuer"].text()?, entry["label"].text()?);
        // Before it had a member for the issuer, that was in the label.
        let names = match label.split_once(" - ") {
            Some(names) if !entry.has("issuer") => names.into(),
            _ => [issuer.as_str(), &label],
        };
        let options = ["algorithm", "digits", "period", "counter", "pin"];
        let options = options.map(|name| (name, &entry[name]));
        account(&entry["type"], names, &entry["secret"], &options)
    })
}
