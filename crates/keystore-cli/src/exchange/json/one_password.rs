//! `export.data`, the JSON inside 1Password's 1PUX.

use std::rc::Rc;
use std::time::{Duration, UNIX_EPOCH};

use anyhow::Result;

use super::{Files, Json, add_items};
use crate::exchange::batch::Batch;
use crate::exchange::record::Record;

pub(super) fn is_export(export: &Json<'_>) -> bool {
    export["accounts"].any(|account| account.has("attrs") && account.has("vaults"))
}

pub(super) fn read(export: &Json<'_>, files: Files, mut batch: Batch) -> Result<Batch> {
    let accounts = export["accounts"].list()?;
    let mut items = Vec::new();
    for account in accounts {
        for vault in account["vaults"].list()? {
            items.extend((vault["items"].list()?.iter()).map(|item| (account, vault, item)));
        }
    }
    let mut homes = items.iter();
    let items = items.iter().map(|(.., item)| *item);
    add_items(items, &mut batch, |item, record, batch| {
        if let Some((account, vault, _)) = homes.next() {
            record.folder = vault["attrs"]["name"].text()?.to_string();
            if accounts.len() > 1 {
                let account = account["attrs"]["accountName"].text()?;
                record.folder = format!("{}/{}", *account, record.folder);
            }
        }
        // The first versions of the format wrap each item.
        let item = if item.has("item") {
            &item["item"]
        } else {
            item
        };
        if item["trashed"].is_true() || item["state"].is("trashed") {
            return Ok(false);
        }
        anyhow::ensure!(item.has("details"), "it has no 'details'; export again");
        record.times = (item["createdAt"].time(), item["updatedAt"].time());
        read_overview(record, &item["overview"])?;
        let mut documents = vec![&item["details"]["documentAttributes"]];
        read_details(record, &item["details"], &mut documents)?;
        for document in documents.iter().filter(|found| found.has("documentId")) {
            let content = files(&document["documentId"].text()?)?;
            record.attach(&document["fileName"].text()?, content.map(Rc::new), batch);
        }
        if item["state"].is("archived") {
            record.push("state", "archived")?;
        }
        Ok(true)
    })?;
    Ok(batch)
}

fn read_overview(record: &mut Record, overview: &Json<'_>) -> Result<()> {
    record.title = overview["title"].text()?.to_string();
    let first = overview["url"].text()?;
    record.urls.push(first.clone());
    for url in overview["urls"].list()? {
        let url = url["url"].text()?;
        record.urls.extend((url != first).then_some(url));
    }
    let tags = (overview["tags"].list()?.iter()).map(|tag| Ok(tag.text()?.to_string()));
    record.push("tags", &tags.collect::<Result<Vec<_>>>()?.join(";"))
}

fn read_details<'a>(
    record: &mut Record,
    details: &'a Json<'a>,
    documents: &mut Vec<&'a Json<'a>>,
) -> Result<()> {
    record.password = details["password"].text()?;
    record.notes = details["notesPlain"].text()?;
    for field in details["loginFields"].list()? {
        let (name, value) = (field["name"].text()?, field["value"].text()?);
        match field["designation"].text()?.as_str() {
            "username" => record.offer(|record| &mut record.username, &name, &value)?,
            "password" => record.offer(|record| &mut record.password, &name, &value)?,
            _ => record.push(&name, &value)?,
        }
    }
    for section in details["sections"].list()? {
        for field in section["fields"].list()? {
            documents.extend([&field["file"], &field["value"]["file"]]);
            read_field(record, field)?;
        }
    }
    let known = "password notesPlain loginFields sections documentAttributes htmlForm";
    details.flatten_rest(known, record)
}

/// A value is an object with one member, whose name is its type.
fn read_field(record: &mut Record, field: &Json<'_>) -> Result<()> {
    let (id, title) = (field["id"].text()?, field["title"].text()?);
    let name = if title.is_empty() { &id } else { &title };
    for (kind, value) in field["value"].members()? {
        match (kind, id.as_str(), value.number()) {
            ("file", ..) => {}
            ("totp", ..) => record.totps.push(value.text()?),
            // Servers, databases and the like have no login fields.
            ("concealed", "password" | "credential" | "pop_password", _) => {
                record.offer(|record| &mut record.password, name, &value.text()?)?;
            }
            ("string", "username" | "pop_username", _) => {
                record.offer(|record| &mut record.username, name, &value.text()?)?;
            }
            ("email", ..) if value.has("email_address") => {
                value["email_address"].flatten(name, record)?;
            }
            ("date", _, Some(seconds @ ..0x8_0000_0000)) => {
                let time = humantime::format_rfc3339(UNIX_EPOCH + Duration::from_secs(seconds));
                record.push(name, &time.to_string()[..10])?;
            }
            ("monthYear", _, Some(month)) => {
                record.push(name, &format!("{}-{:02}", month / 100, month % 100))?;
            }
            _ => value.flatten(name, record)?,
        }
    }
    Ok(())
}
