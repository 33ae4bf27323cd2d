//! Dashlane's JSON: a list for each kind of item.

use anyhow::Result;

use super::{Json, add_items};
use crate::exchange::batch::Batch;

const LOGINS: &str = "AUTHENTIFIANT";

pub(super) fn is_export(export: &Json<'_>) -> bool {
    [
        LOGINS,
        "PAYMENTMEANS_CREDITCARD",
        "BANKSTATEMENT",
        "SECURENOTE",
    ]
    .iter()
    .any(|kind| export.has(kind))
}

pub(super) fn read(export: &Json<'_>, mut batch: Batch) -> Result<Batch> {
    let mut items = Vec::new();
    for (kind, list) in export.members()? {
        items.extend(list.list()?.iter().map(|item| (kind, item)));
    }
    let mut kinds = items.iter().map(|(kind, _)| *kind);
    let items = items.iter().map(|(_, item)| *item);
    add_items(items, &mut batch, |item, record, _| {
        let kind = kinds.next().filter(|kind| *kind != LOGINS);
        record.folder = kind.unwrap_or_default().to_lowercase();
        record.title = item[if item.has("title") { "title" } else { "name" }]
            .text()?
            .to_string();
        record.password = item["password"].text()?;
        record.urls.push(item["domain"].text()?);
        record.totps.push(item["otpSecret"].text()?);
        record.notes = item["note"].text()?;
        for key in ["login", "email", "secondaryLogin"] {
            record.offer(|record| &mut record.username, key, &item[key].text()?)?;
        }
        let known = "title password domain otpSecret note login email secondaryLogin";
        item.flatten_rest(known, record)?;
        Ok(true)
    })?;
    Ok(batch)
}
