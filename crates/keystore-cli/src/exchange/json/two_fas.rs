//! The plain backup of 2FAS Authenticator.

use anyhow::Result;

use super::{Json, account, add_accounts};
use crate::exchange::batch::Batch;

pub(super) fn is_backup(backup: &Json<'_>) -> bool {
    backup.has("schemaVersion") && backup.has("services")
}

pub(super) fn read(backup: &Json<'_>, batch: Batch) -> Result<Batch> {
    add_accounts(&backup["services"], batch, |service, _| {
        let otp = &service["otp"];
        let first_of = |first: &Json<'_>, second: &Json<'_>| match first.text()? {
            text if text.is_empty() => second.text(),
            text => Ok(text),
        };
        // The service's name is what the app shows, and what its user may have changed.
        let issuer = first_of(&service["name"], &otp["issuer"])?;
        let user = first_of(&otp["account"], &otp["label"])?;
        let options = ["algorithm", "digits", "period", "counter"].map(|name| (name, &otp[name]));
        let names = [issuer.as_str(), &user];
        account(&otp["tokenType"], names, &service["secret"], &options)
    })
}
