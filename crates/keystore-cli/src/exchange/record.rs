//! A login from another password manager, and the entries that it becomes.

use keystore_core::Kind;

use super::{Batch, Item};
use crate::secrets::login::{Login, Secret, secret};
use crate::secrets::otp;

/// In bytes. A path component holds 255, and a name that is taken gets a number.
const MAX_COMPONENT: usize = 240;

#[derive(Default)]
pub(super) struct Record {
    pub(super) folder: String,
    pub(super) title: String,
    pub(super) password: Secret,
    pub(super) username: Secret,
    pub(super) urls: Vec<Secret>,
    pub(super) totp: Secret,
    pub(super) notes: Secret,
    others: Vec<(String, Secret)>,
}

impl Record {
    pub(super) fn push(&mut self, key: &str, value: &str) {
        self.others.push((key.to_owned(), secret(value)));
    }

    /// `place` says where the record is in its file.
    pub(super) fn add_to(self, batch: &mut Batch, place: &str) {
        let folder = as_path(&self.folder);
        let host = self.urls.first().map_or("", |url| host_of(url));
        let title = [&self.title, host, &self.username]
            .into_iter()
            .map(as_path)
            .find(|title| !title.is_empty());
        let title = title.unwrap_or_else(|| "untitled".to_owned());

        let mut login = Login::default();
        login.password = self.password.clone();
        login.push("username", &self.username);
        for url in &self.urls {
            login.push("url", url);
        }
        login.push("totp", &self.totp);
        for (key, original, kept) in [
            ("folder", &self.folder, &folder),
            ("title", &self.title, &title),
        ] {
            if original.trim() != kept {
                login.push(key, original.trim());
            }
        }
        for (key, value) in &self.others {
            login.push(key, value);
        }
        login.push("notes", &self.notes);

        let name = if folder.is_empty() {
            title.clone()
        } else {
            format!("{folder}/{title}")
        };
        batch
            .items
            .push(Item::new(name, Kind::String, login.to_text().as_bytes()));
        if !self.totp.trim().is_empty() {
            batch.add_accounts(
                otp::accounts_in_field(&self.totp, &title, &self.username),
                place,
            );
        }
    }
}

/// A relative path that `extract` and `mount` can show.
fn as_path(text: &str) -> String {
    let text = text.replace(char::is_control, " ");
    let components = text
        .split('/')
        .map(str::trim)
        .filter(|part| !matches!(*part, "" | "." | ".."));
    let shortened = components.map(|part| {
        (0..=MAX_COMPONENT)
            .rev()
            .find_map(|end| part.get(..end))
            .unwrap_or(part)
    });
    shortened.collect::<Vec<_>>().join("/")
}

/// The host and port alone: the rest of a URL can hold a password or a token.
fn host_of(url: &str) -> &str {
    let rest = url.split_once("://").map_or(url, |(_, rest)| rest);
    let authority = rest.split(['/', '?', '#']).next().unwrap_or(rest);
    authority.rsplit('@').next().unwrap_or(authority)
}
