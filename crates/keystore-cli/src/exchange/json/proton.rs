//! The JSON of Proton Pass, which comes in a zip archive with its attachments.

use std::rc::Rc;

use anyhow::{Result, ensure};

use super::{Files, Json, add_items};
use crate::exchange::batch::Batch;
use crate::exchange::record::Record;

const TRASHED: u64 = 2;

pub(super) fn is_export(export: &Json<'_>) -> bool {
    let is_vault =
        |(_, vault): (_, &Json<'_>)| vault["items"].any(|item| item["data"].has("metadata"));
    export.has("userId") && export.has("vaults")
        || (export["vaults"].members()).is_ok_and(|mut vaults| vaults.any(is_vault))
}

pub(super) fn read(export: &Json<'_>, files: Files, mut batch: Batch) -> Result<Batch> {
    let mut items = Vec::new();
    for (_, vault) in export["vaults"].members()? {
        items.extend((vault["items"].list()?.iter()).map(|item| (&vault["name"], item)));
    }
    let mut vaults = items.iter().map(|(vault, _)| *vault);
    let items = items.iter().map(|(_, item)| *item);
    add_items(items, &mut batch, |item, record, batch| {
        if let Some(vault) = vaults.next() {
            record.folder = vault.text()?.to_string();
        }
        if item["state"].number() == Some(TRASHED) {
            return Ok(false);
        }
        let data = &item["data"];
        ensure!(data.has("metadata"), "it has no 'metadata'; export again");
        record.title = data["metadata"]["name"].text()?.to_string();
        record.notes = data["metadata"]["note"].text()?;
        record.times = (item["createTime"].time(), item["modifyTime"].time());
        read_content(record, &data["content"])?;
        item["aliasEmail"].flatten("email", record)?;
        read_extra(record, "field", &data["extraFields"])?;
        for file in item["files"].list()? {
            let name = file.text()?;
            record.attach(&name, files(&name)?.map(Rc::new), batch);
        }
        Ok(true)
    })?;
    Ok(batch)
}

fn read_content(record: &mut Record, content: &Json<'_>) -> Result<()> {
    record.password = content["password"].text()?;
    record.totps.push(content["totpUri"].text()?);
    for (member, key) in [
        ("itemUsername", "username"),
        ("username", "username"),
        ("itemEmail", "email"),
    ] {
        record.offer(|record| &mut record.username, key, &content[member].text()?)?;
    }
    for url in content["urls"].list()? {
        record.urls.push(url.text()?);
    }
    for (key, value) in content.members()? {
        match key {
            "password" | "totpUri" | "itemUsername" | "username" | "itemEmail" | "urls" => {}
            _ => read_extra(record, key, value)?,
        }
    }
    Ok(())
}

/// Custom fields stand in lists, in sections or not, under many names.
fn read_extra(record: &mut Record, key: &str, value: &Json<'_>) -> Result<()> {
    if !value.any(|field| field.has("fieldName") || field.has("sectionFields")) {
        return value.flatten(key, record);
    }
    for field in value.list()? {
        read_extra(record, key, &field["sectionFields"])?;
        let name = field["fieldName"].text()?;
        for (kind, content) in field["data"].members()? {
            match kind {
                "totpUri" => record.totps.push(content.text()?),
                _ => content.flatten(&name, record)?,
            }
        }
    }
    Ok(())
}
