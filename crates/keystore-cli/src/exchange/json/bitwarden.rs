//! Bitwarden's JSON export. What has no place in a login becomes a field named by its path.

use anyhow::{Result, ensure};

use super::{Json, add_items};
use crate::exchange::batch::Batch;
use crate::exchange::names::Folders;
use crate::exchange::record::Record;

pub(super) fn is_export(export: &Json<'_>) -> bool {
    let is_empty = matches!(&export["items"], Json::List(items) if items.is_empty());
    export["items"].any(is_item) || is_empty && export.has("encrypted")
}

fn is_item(item: &Json<'_>) -> bool {
    let parts = ["login", "secureNote", "card", "identity", "sshKey"];
    let has_part = (parts.iter()).any(|part| matches!(item[*part], Json::Object(_)));
    let is_filed = item.has("folderId") || item.has("collectionIds");
    has_part || is_filed && item.has("name") && !item.has("password")
}

pub(super) fn read(export: &Json<'_>, mut batch: Batch) -> Result<Batch> {
    let (folders, collections) = (names(&export["folders"])?, names(&export["collections"])?);
    add_items(export["items"].list()?, &mut batch, |item, record, _| {
        ensure!(
            is_item(item) || item.has("name") && !item.has("password"),
            "it is not as Bitwarden writes its items; export again"
        );
        let folder = folders.path(&item["folderId"].text()?)?;
        record.folder = folder.clone().unwrap_or_default();
        for (key, value) in item.members()? {
            match (key, value) {
                ("name", Json::Text(name)) => record.title = name.to_string(),
                ("notes", Json::Text(_)) => record.notes = value.text()?,
                ("login", Json::Object(_)) => read_login(record, value)?,
                ("fields", Json::List(fields)) => {
                    (fields.iter()).try_for_each(|field| read_custom(record, field))?;
                }
                ("folderId", _) if folder.is_some() => {}
                ("collectionIds", Json::List(ids)) => {
                    for id in ids {
                        match collections.path(&id.text()?)? {
                            // An organisation has collections in place of folders.
                            Some(name) if record.folder.is_empty() => record.folder = name,
                            Some(name) => record.push("collection", &name)?,
                            None => id.flatten(key, record)?,
                        }
                    }
                }
                _ => value.flatten(key, record)?,
            }
        }
        Ok(true)
    })?;
    Ok(batch)
}

fn names(list: &Json<'_>) -> Result<Folders> {
    let mut folders = Folders::default();
    for folder in list.list()? {
        folders.add(&folder["id"].text()?, &folder["name"].text()?, "");
    }
    Ok(folders)
}

fn read_login(record: &mut Record, login: &Json<'_>) -> Result<()> {
    for (key, value) in login.members()? {
        match (key, value, value.scalar()) {
            ("username", _, Some(text)) => record.username = text,
            ("password", _, Some(text)) => record.password = text,
            ("totp", _, Some(text)) => record.totps.push(text),
            ("uris", Json::List(uris), _) => {
                for (number, uri) in (1..).zip(uris) {
                    match uri["uri"].scalar() {
                        Some(text) => {
                            record.urls.push(text);
                            uri["match"].flatten(&format!("url.{number}.match"), record)?;
                        }
                        None => uri.flatten(&format!("url.{number}"), record)?,
                    }
                }
            }
            _ => value.flatten(key, record)?,
        }
    }
    Ok(())
}

fn read_custom(record: &mut Record, field: &Json<'_>) -> Result<()> {
    match field["value"].scalar() {
        Some(value) => record.push(&field["name"].text()?, &value),
        // An empty field, unless it is linked to another.
        None if field.has("name") && field["linkedId"].number().is_none() => {
            field["value"].flatten(&field["name"].text()?, record)
        }
        None => field.flatten("field", record),
    }
}
