//! The vault of Aegis Authenticator.

use anyhow::{Result, ensure};

use super::{Json, account, add_accounts};
use crate::exchange::batch::Batch;
use crate::exchange::record::Record;

pub(super) fn is_plain(vault: &Json<'_>) -> bool {
    vault.has("header") && vault["db"].has("entries")
}

pub(super) fn is_encrypted(vault: &Json<'_>) -> bool {
    vault["header"].has("slots") && matches!(vault["db"], Json::Text(_))
}

/// Reads the vault's `db`.
pub(super) fn read(content: &Json<'_>, mut batch: Batch) -> Result<Batch> {
    ensure!(content.has("entries"), "this Aegis vault has no entries");
    batch.has_password = Some(true);
    add_accounts(&content["entries"], batch, |entry, batch| {
        let (issuer, user) = (entry["issuer"].text()?, entry["name"].text()?);
        let notes = entry["note"].text()?;
        // People keep recovery codes there, and a URI has no place for them.
        if !notes.is_empty() {
            let record = Record {
                title: issuer.to_string(),
                username: user.clone(),
                notes,
                ..Record::default()
            };
            record.add_to(batch)?;
        }
        let info = &entry["info"];
        let options = [
            ("algorithm", &info["algo"]),
            ("digits", &info["digits"]),
            ("period", &info["period"]),
            ("counter", &info["counter"]),
            ("pin", &info["pin"]),
        ];
        account(&entry["type"], [&issuer, &user], &info["secret"], &options)
    })
}
