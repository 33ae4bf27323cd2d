//! Bitwarden's JSON export. What has no place in a login becomes a field named by its path.

use anyhow::{Context, Result, ensure};
use serde_json::{Map, Value};
use zeroize::Zeroize;

use super::record::Record;
use super::{Batch, json_error};
use crate::secrets::login::{Secret, secret};

pub(super) fn read(text: &str) -> Result<Batch> {
    let mut export: Value = serde_json::from_str(text).map_err(json_error)?;
    let batch = read_items(&export);
    wipe(&mut export);
    batch
}

fn read_items(export: &Value) -> Result<Batch> {
    ensure!(
        export["encrypted"] != true,
        "this Bitwarden export is encrypted; export again as plain .json"
    );
    let items = export["items"]
        .as_array()
        .context("this JSON is neither a Bitwarden export nor one of akt's")?;
    let mut batch = Batch::new("Bitwarden JSON");
    for (number, item) in (1..).zip(items) {
        let item = item
            .as_object()
            .with_context(|| format!("item {number} is not an object"))?;
        record(export, item).add_to(&mut batch, &format!("item {number}"));
    }
    Ok(batch)
}

fn record(export: &Value, item: &Map<String, Value>) -> Record {
    let name_of = |list: &str, id: &Value| {
        let found = export[list]
            .as_array()?
            .iter()
            .find(|folder| folder["id"] == *id && !id.is_null())?;
        found["name"].as_str()
    };
    let mut record = Record::default();
    for (key, value) in item {
        match (key.as_str(), value) {
            ("name", Value::String(name)) => record.title = name.clone(),
            ("notes", Value::String(notes)) => record.notes = secret(notes),
            ("login", Value::Object(login)) => read_login(&mut record, login),
            ("fields", Value::Array(fields)) => fields
                .iter()
                .for_each(|field| read_custom(&mut record, field)),
            ("folderId", id) => match name_of("folders", id) {
                Some(name) => record.folder = name.to_owned(),
                None => flatten(&mut record, key, id),
            },
            ("collectionIds", Value::Array(ids)) => {
                for id in ids {
                    match name_of("collections", id) {
                        Some(name) => record.push("collection", name),
                        None => flatten(&mut record, key, id),
                    }
                }
            }
            _ => flatten(&mut record, key, value),
        }
    }
    record
}

fn read_login(record: &mut Record, login: &Map<String, Value>) {
    for (key, value) in login {
        match (key.as_str(), value, scalar(value)) {
            ("username", _, Some(text)) => record.username = text,
            ("password", _, Some(text)) => record.password = text,
            ("totp", _, Some(text)) => record.totp = text,
            ("uris", Value::Array(uris), _) => {
                for (number, uri) in (1..).zip(uris) {
                    match scalar(&uri["uri"]) {
                        Some(text) => {
                            record.urls.push(text);
                            flatten(record, &format!("url.{number}.match"), &uri["match"]);
                        }
                        None => flatten(record, &format!("url.{number}"), uri),
                    }
                }
            }
            _ => flatten(record, key, value),
        }
    }
}

fn read_custom(record: &mut Record, field: &Value) {
    match scalar(&field["value"]) {
        Some(value) => record.push(field["name"].as_str().unwrap_or_default(), &value),
        None => flatten(record, "field", field),
    }
}

fn scalar(value: &Value) -> Option<Secret> {
    match value {
        Value::String(text) => Some(secret(text)),
        Value::Number(_) | Value::Bool(_) => Some(value.to_string().into()),
        _ => None,
    }
}

fn flatten(record: &mut Record, path: &str, value: &Value) {
    match value {
        Value::Object(members) => {
            for (key, member) in members {
                flatten(record, &format!("{path}.{key}"), member);
            }
        }
        Value::Array(elements) => {
            for (number, element) in (1..).zip(elements) {
                flatten(record, &format!("{path}.{number}"), element);
            }
        }
        _ => record.push(path, &scalar(value).unwrap_or_default()),
    }
}

fn wipe(value: &mut Value) {
    match value {
        Value::String(text) => text.zeroize(),
        Value::Array(elements) => elements.iter_mut().for_each(wipe),
        Value::Object(members) => members.values_mut().for_each(wipe),
        _ => {}
    }
}
