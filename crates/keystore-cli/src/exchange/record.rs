//! A login from another password manager, and the entries that it becomes.

use std::collections::HashMap;
use std::rc::Rc;

use anyhow::{Result, ensure};
use keystore_core::Kind;

use super::batch::{Batch, Bytes, Item, check_count};
use super::limits::MAX_FIELDS;
use super::names::{as_path, check_folder, host_of};
use crate::secrets::login::{Login, MAX_LOGIN, Secret, secret};
use crate::secrets::otp::Found;
use crate::terminal::escape::escape;

#[derive(Default)]
pub(super) struct Record {
    /// Where the record is in its file, for messages.
    pub(super) place: String,
    pub(super) folder: String,
    pub(super) title: String,
    pub(super) password: Secret,
    pub(super) username: Secret,
    pub(super) urls: Vec<Secret>,
    pub(super) totps: Vec<Secret>,
    pub(super) notes: Secret,
    pub(super) others: Vec<(String, Secret)>,
    /// A file may hold one content for many attachments.
    pub(super) attachments: Vec<(String, Rc<Bytes>)>,
    /// When it was created and last changed, in Unix seconds.
    pub(super) times: (Option<u64>, Option<u64>),
    /// Earlier versions, oldest first.
    pub(super) history: Vec<Record>,
}

impl Record {
    pub(super) fn at(place: String) -> Self {
        Self {
            place,
            ..Self::default()
        }
    }

    /// Adds a field, unless its value is empty.
    pub(super) fn push(&mut self, key: &str, value: &str) -> Result<()> {
        ensure!(
            self.others.len() < MAX_FIELDS,
            "it has more than {MAX_FIELDS} fields"
        );
        if !value.is_empty() {
            self.others.push((key.to_owned(), secret(value)));
        }
        Ok(())
    }

    /// Fills the password or the user name, or adds a field if that is filled already.
    pub(super) fn offer(
        &mut self,
        slot: fn(&mut Self) -> &mut Secret,
        key: &str,
        value: &str,
    ) -> Result<()> {
        if !slot(self).is_empty() {
            return self.push(key, value);
        }
        *slot(self) = secret(value);
        Ok(())
    }

    /// `content` is `None` for an attachment that the file names but lacks.
    pub(super) fn attach(&mut self, name: &str, content: Option<Rc<Bytes>>, batch: &mut Batch) {
        match content {
            Some(content) => self.attachments.push((name.into(), content)),
            None => batch.notes.push(format!(
                "{}: its attachment '{}' is not in this file, and is left out",
                self.place,
                escape(name)
            )),
        }
    }

    /// The memory that it takes beyond its own text in the file.
    pub(super) fn overhead(&self) -> usize {
        let keys = self.others.iter().map(|(key, _)| key.len());
        size_of::<Self>() + self.place.len() + self.folder.len() + keys.sum::<usize>()
    }

    pub(super) fn add_to(mut self, batch: &mut Batch) -> Result<()> {
        self.urls.retain(|url| !url.is_empty());
        self.totps.retain(|totp| !totp.trim().is_empty());
        check_folder(self.folder.len())?;
        let folder = as_path(&self.folder);
        let host = self.urls.first().map_or("", |url| host_of(url));
        let title = [&self.title, host, &self.username]
            .into_iter()
            .map(as_path)
            .find(|title| !title.is_empty());
        let title = title.unwrap_or_else(|| "untitled".to_owned());
        let name = match folder.as_str() {
            "" => title.clone(),
            folder => format!("{folder}/{title}"),
        };

        let mut item = self.item(&name, Kind::String, self.text(&folder, &title).as_bytes());
        for old in &mut self.history {
            old.folder.clone_from(&self.folder);
            let version = old.item(&name, Kind::String, old.text(&folder, &title).as_bytes());
            batch.spend(old.overhead() + name.len() + version.value.len())?;
            item.history.push(version);
        }
        if let [(file, content)] = self.attachments.as_slice()
            && *file == self.title
            && (item.history.iter().chain([&item])).all(|version| version.value.is_empty())
        {
            // Nothing but a document, which is how we export a file.
            return batch.push(self.item(&name, Kind::File, content));
        }
        if item.value.len() as u64 > MAX_LOGIN {
            batch.notes.push(format!(
                "{}: the login is over 1 MiB, so 'akt get' shows it only as a whole",
                self.place
            ));
        }
        let has_secret = !self.password.is_empty() || !self.totps.is_empty();
        batch.has_password = batch.has_password.max(Some(has_secret));
        let owner = batch.items.len();
        batch.push(item)?;

        for (file, content) in &self.attachments {
            check_count(batch.items.len() + batch.attachments.len())?;
            batch.spend(name.len() + content.len())?;
            let file = as_path(&file.replace('/', "_"));
            let file = if file.is_empty() { "untitled" } else { &file };
            let item = self.item(file, Kind::File, content);
            batch.attachments.push((owner, item));
        }
        for totp in &self.totps {
            let found = Found::in_field(totp, &title, &self.username);
            batch.add_accounts_of_login(found, &self.place)?;
        }
        Ok(())
    }

    fn item(&self, name: &str, kind: Kind, value: &[u8]) -> Item {
        let mut item = Item::new(name, kind, value);
        let (created, updated) = self.times;
        if let Some(created) = created.or(updated) {
            item.metadata = item.metadata.times(created, updated.unwrap_or(created));
        }
        item
    }

    /// `folder` and `title` are as the entry's name has them.
    fn text(&self, folder: &str, title: &str) -> Secret {
        let mut login = Login::default();
        login.password = self.password.clone();
        login.push("username", &self.username);
        for url in &self.urls {
            login.push("url", url);
        }
        let mut keys = Keys::default();
        keys.unique("password");
        for (key, is_set) in [
            ("username", !self.username.is_empty()),
            ("url", !self.urls.is_empty()),
            ("notes", !self.notes.is_empty()),
        ] {
            if is_set {
                keys.unique(key);
            }
        }
        let originals = [
            ("folder", self.folder.trim(), folder),
            ("title", self.title.trim(), title),
        ];
        let originals = (originals.into_iter())
            .filter(|(_, original, kept)| original != kept && !original.is_empty())
            .map(|(key, original, _)| (key, original));
        let totps = self.totps.iter().map(|totp| ("totp", totp.as_str()));
        let others = (self.others.iter()).map(|(key, value)| (key.as_str(), value.as_str()));
        for (key, value) in totps.chain(originals).chain(others) {
            login.push(&keys.unique(&Login::clean_key(key)), value);
        }
        login.push("notes", &self.notes);
        login.to_text()
    }
}

/// Names fields so that none hides another: `--field` finds the first, in any case.
#[derive(Default)]
pub(super) struct Keys(HashMap<String, usize>);

impl Keys {
    /// `key`, then `other key`, then `key (3)`.
    pub(super) fn unique(&mut self, key: &str) -> String {
        loop {
            let uses = self.0.entry(key.to_lowercase()).or_default();
            *uses += 1;
            let renamed = match *uses {
                1 => return key.to_owned(),
                2 => format!("other {key}"),
                number => format!("{key} ({number})"),
            };
            let uses = self.0.entry(renamed.to_lowercase()).or_default();
            if *uses == 0 {
                *uses = 1;
                return renamed;
            }
        }
    }
}
