//! The JSON of Enpass 6.

use std::rc::Rc;

use anyhow::{Context, Result};
use data_encoding::BASE64_MIME;

use super::{Json, add_items};
use crate::exchange::batch::{Batch, Bytes};
use crate::exchange::names::Folders;
use crate::exchange::record::Record;

/// What we read, and what only says how Enpass shows an item.
const KNOWN: &str = "title note fields folders attachments createdAt updated_at trashed archived \
    uuid icon subtitle template_type auto_submit favorite category category_name";

pub(super) fn is_export(export: &Json<'_>) -> bool {
    export["items"].any(|item| item.has("template_type") || item.has("auto_submit"))
}

pub(super) fn read(export: &Json<'_>, mut batch: Batch) -> Result<Batch> {
    let mut folders = Folders::default();
    for folder in export["folders"].list()? {
        let [id, name, parent] = ["uuid", "title", "parent_uuid"].map(|key| folder[key].text());
        folders.add(&id?, &name?, &parent?);
    }
    let items = export["items"].list()?;
    add_items(items, &mut batch, |item, record, batch| {
        if item["trashed"].is_true() {
            return Ok(false);
        }
        record.title = item["title"].text()?.to_string();
        record.notes = item["note"].text()?;
        record.times = (item["createdAt"].time(), item["updated_at"].time());
        for field in item["fields"].list()? {
            read_field(record, field)?;
        }
        for id in item["folders"].list()? {
            match folders.path(&id.text()?)? {
                Some(path) if record.folder.is_empty() => record.folder = path,
                Some(path) => record.push("tag", &path)?,
                None => {}
            }
        }
        if item["archived"].is_true() {
            record.push("state", "archived")?;
        }
        for file in item["attachments"].list()? {
            let content = (file["data"].scalar())
                .map(|data| BASE64_MIME.decode(data.as_bytes()).map(Bytes::new))
                .transpose();
            let content = content.ok().context("an attachment is not base64")?;
            record.attach(&file["name"].text()?, content.map(Rc::new), batch);
        }
        item.flatten_rest(KNOWN, record)?;
        Ok(true)
    })?;
    Ok(batch)
}

fn read_field(record: &mut Record, field: &Json<'_>) -> Result<()> {
    if field["deleted"].is_true() {
        return Ok(());
    }
    let (label, value) = (field["label"].text()?, field["value"].text()?);
    match field["type"].text()?.as_str() {
        "username" => record.offer(|record| &mut record.username, &label, &value)?,
        "password" => record.offer(|record| &mut record.password, &label, &value)?,
        "email" => record.push("email", &value)?,
        "url" => record.urls.push(value),
        "totp" => record.totps.push(value),
        _ => record.push(&label, &value)?,
    }
    for (number, old) in (1..).zip(field["history"].list()?) {
        let key = format!("{}.history.{number}", *label);
        old["value"].flatten(&key, record)?;
    }
    Ok(())
}
