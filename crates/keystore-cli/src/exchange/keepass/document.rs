//! The groups and entries of a KeePass document.

use std::collections::HashMap;
use std::rc::Rc;
use std::time::{Duration, UNIX_EPOCH};

use anyhow::{Context, Result, ensure};
use data_encoding::{BASE64, HEXUPPER};
use flate2::bufread::GzDecoder;

use super::envelope::Contents;
use super::xml::{Element, Xml};
use super::{DAMAGED, GENERATOR, MORE_URLS, UNIX_EPOCH_SECONDS, one_time};
use crate::exchange::batch::{Batch, Bytes, check_count};
use crate::exchange::limits::{MAX_FIELDS, max_unpacked};
use crate::exchange::record::Record;
use crate::exchange::references;
use crate::exchange::unpack::unpack;
use crate::secrets::login::Secret;
use crate::terminal::escape::escape;

/// Children come in any order, so names and attachments are looked up once all is read.
struct Document<'a> {
    xml: Xml<'a>,
    batch: Batch,
    /// A parent comes before its children.
    groups: Vec<Group>,
    records: Vec<Record>,
    links: Vec<Links>,
    binaries: HashMap<String, Rc<Bytes>>,
    /// Bytes that compressed attachments may still unpack to.
    room: usize,
    recycle_bin: Secret,
    uses_recycle_bin: bool,
    is_ours: bool,
}

#[derive(Default)]
struct Group {
    parent: Option<usize>,
    id: Secret,
    name: Secret,
}

/// What a record refers to.
#[derive(Default)]
struct Links {
    group: usize,
    id: Secret,
    /// The name of each attachment, and its key among the binaries.
    files: Vec<(String, String)>,
}

pub(super) fn read(contents: Contents<'_>, batch: Batch) -> Result<Batch> {
    let binaries = (0..).zip(contents.binaries);
    let binaries = binaries.map(|(id, bytes)| (format!("{id}"), Rc::new(bytes.to_vec().into())));
    let mut document = Document {
        room: max_unpacked(contents.xml.size()),
        xml: contents.xml,
        batch,
        groups: Vec::new(),
        records: Vec::new(),
        links: Vec::new(),
        binaries: binaries.collect(),
        recycle_bin: Secret::default(),
        uses_recycle_bin: true,
        is_ours: false,
    };
    let root = document.xml.child()?;
    ensure!(
        root.is_some_and(|root| root.name() == "KeePassFile"),
        "this XML is not that of KeePass 2; export CSV instead"
    );
    while let Some(section) = document.xml.child()? {
        while let Some(element) = document.xml.child()? {
            match (section.name(), element.name()) {
                ("Root", "Group") => document.group(None)?,
                ("Meta", "HeaderHash") => {
                    let stated = document.xml.bytes(&element)?;
                    let actual = contents.header_hash.as_ref().filter(|_| !stated.is_empty());
                    ensure!(actual.is_none_or(|hash| hash[..] == stated[..]), DAMAGED);
                }
                ("Meta", _) => document.setting(&element)?,
                ("Root", "DeletedObjects") => document.xml.skip(&element)?,
                _ => anyhow::bail!(document.xml.error("KeePass has no such element here")),
            }
        }
    }
    ensure!(
        document.xml.child()?.is_none(),
        document
            .xml
            .error("a second document starts here; import each apart")
    );
    document.finish()
}

impl Document<'_> {
    fn setting(&mut self, element: &Element<'_>) -> Result<()> {
        match element.name() {
            "Generator" => self.is_ours = *self.xml.text(element)? == GENERATOR,
            "RecycleBinUUID" => self.recycle_bin = self.xml.text(element)?,
            "RecycleBinEnabled" => self.uses_recycle_bin = is_true(&self.xml.text(element)?),
            "Binaries" => {
                while let Some(binary) = self.xml.child()? {
                    check_count(self.binaries.len())?;
                    let content = self.binary(&binary)?;
                    let id = binary.attribute("ID").unwrap_or_default();
                    self.binaries.insert(id, content);
                }
            }
            _ => self.xml.skip(element)?,
        }
        Ok(())
    }

    fn binary(&mut self, element: &Element<'_>) -> Result<Rc<Bytes>> {
        let mut bytes = self.xml.bytes(element)?;
        if element.has_flag("Compressed") && !bytes.is_empty() {
            bytes = unpack(|| GzDecoder::new(&bytes[..]), &mut self.room)?;
        }
        Ok(Rc::new(bytes))
    }

    fn group(&mut self, parent: Option<usize>) -> Result<()> {
        let group = self.groups.len();
        check_count(group)?;
        self.groups.push(Group {
            parent,
            ..Group::default()
        });
        while let Some(element) = self.xml.child()? {
            let mut links = Links {
                group,
                ..Links::default()
            };
            let mut record = Record::default();
            match element.name() {
                "Entry" => self.entry(&mut record, &mut links)?,
                "Notes" => {
                    record.notes = self.xml.text(&element)?;
                    record.title = "Group notes".into();
                    if record.notes.is_empty() {
                        continue;
                    }
                }
                name => {
                    match name {
                        "UUID" => self.groups[group].id = self.xml.text(&element)?,
                        "Name" => self.groups[group].name = self.xml.text(&element)?,
                        "Group" => self.group(Some(group))?,
                        _ => self.xml.skip(&element)?,
                    }
                    continue;
                }
            }
            check_count(self.records.len())?;
            self.records.push(record);
            self.links.push(links);
        }
        Ok(())
    }

    fn entry(&mut self, record: &mut Record, links: &mut Links) -> Result<()> {
        self.batch.spend(size_of::<Record>())?;
        let mut properties = Vec::new();
        while let Some(element) = self.xml.child()? {
            let parts = record.urls.len() + record.attachments.len() + links.files.len();
            ensure!(
                parts + properties.len() < MAX_FIELDS,
                (self.xml).error(&format!("an entry has more than {MAX_FIELDS} fields"))
            );
            match element.name() {
                "UUID" => links.id = self.xml.text(&element)?,
                "Tags" => properties.push(("tags", self.xml.text(&element)?)),
                "OverrideURL" => properties.push(("override url", self.xml.text(&element)?)),
                "Times" => properties.push(("expires", self.times(record)?.into())),
                "String" => self.string(record)?,
                "Binary" => self.attachment(record, links)?,
                "History" => {
                    while self.xml.child()?.is_some() {
                        let mut old = Record::default();
                        self.entry(&mut old, &mut Links::default())?;
                        record.history.push(old);
                    }
                }
                _ => self.xml.skip(&element)?,
            }
        }
        properties.sort_by_key(|(key, _)| *key);
        (properties.iter()).try_for_each(|(key, value)| record.push(key, value))
    }

    fn string(&mut self, record: &mut Record) -> Result<()> {
        let (mut key, mut value) = (Secret::default(), Secret::default());
        while let Some(element) = self.xml.child()? {
            match element.name() {
                "Key" => key = self.xml.text(&element)?,
                "Value" => value = self.xml.text(&element)?,
                _ => self.xml.skip(&element)?,
            }
        }
        match key.as_str() {
            "Title" if record.title.is_empty() => record.title = value.to_string(),
            "UserName" => record.offer(|record| &mut record.username, &key, &value)?,
            "Password" => record.offer(|record| &mut record.password, &key, &value)?,
            "Notes" => record.offer(|record| &mut record.notes, &key, &value)?,
            "URL" => record.urls.insert(0, value),
            _ if key.starts_with(MORE_URLS) => record.urls.push(value),
            _ => record.push(&key, &value)?,
        }
        Ok(())
    }

    fn attachment(&mut self, record: &mut Record, links: &mut Links) -> Result<()> {
        let (mut name, mut id, mut content) = (String::new(), None, Rc::default());
        while let Some(element) = self.xml.child()? {
            match element.name() {
                "Key" => name = self.xml.text(&element)?.to_string(),
                "Value" => (id, content) = (element.attribute("Ref"), self.binary(&element)?),
                _ => self.xml.skip(&element)?,
            }
        }
        match id {
            Some(id) => links.files.push((name, id)),
            None => record.attachments.push((name, content)),
        }
        Ok(())
    }

    /// Returns when the entry expires, if it does.
    fn times(&mut self, record: &mut Record) -> Result<String> {
        let (mut expires, mut expiry) = (false, None);
        while let Some(element) = self.xml.child()? {
            match element.name() {
                "CreationTime" => record.times.0 = time(&self.xml.text(&element)?),
                "LastModificationTime" => record.times.1 = time(&self.xml.text(&element)?),
                "ExpiryTime" => expiry = time(&self.xml.text(&element)?),
                "Expires" => expires = is_true(&self.xml.text(&element)?),
                _ => self.xml.skip(&element)?,
            }
        }
        let expiry =
            (expiry.filter(|_| expires)).map(|time| UNIX_EPOCH + Duration::from_secs(time));
        Ok(expiry.map_or_else(String::new, |time| {
            humantime::format_rfc3339(time).to_string()
        }))
    }

    /// The folder of each group, or `None` for the recycle bin and what is in it.
    fn folders(&mut self) -> Result<Vec<Option<String>>> {
        let mut folders: Vec<Option<String>> = Vec::new();
        let has_bin = self.uses_recycle_bin && self.recycle_bin.contains(|c| c != 'A' && c != '=');
        for group in &self.groups {
            let folder = match group.parent.map(|parent| folders[parent].as_deref()) {
                None => Some(String::new()),
                Some(_) if has_bin && group.id == self.recycle_bin => None,
                Some(Some("")) => Some(group.name.to_string()),
                Some(above) => above.map(|above| format!("{above}/{}", *group.name)),
            };
            self.batch.spend(folder.as_ref().map_or(0, String::len))?;
            folders.push(folder);
        }
        Ok(folders)
    }

    fn finish(mut self) -> Result<Batch> {
        let folders = self.folders()?;
        let mut ids = HashMap::new();
        for (index, (record, links)) in self.records.iter_mut().zip(&self.links).enumerate() {
            if let Ok(id) = BASE64.decode(links.id.trim().as_bytes()) {
                ids.entry(HEXUPPER.encode(&id)).or_insert(index);
            }
            // A record in the recycle bin gets no place, but others may refer to it.
            if let Some(folder) = &folders[links.group] {
                self.batch.spend(folder.len())?;
                let slash = if folder.is_empty() { "" } else { "/" };
                record.place = format!(
                    "'{:.200}{slash}{:.200}'",
                    escape(folder),
                    escape(&record.title)
                );
                record.folder.clone_from(folder);
            }
        }
        // What we wrote ourselves is text, whatever it looks like. But KeePassXC keeps our name in
        // a database that it has changed since.
        if self.is_ours {
            references::keep(&self.records, &mut self.batch);
        } else {
            references::resolve(&mut self.records, Some(&ids), &mut self.batch)?;
        }
        let mut recycled = 0;
        for (mut record, links) in self.records.into_iter().zip(self.links) {
            if record.place.is_empty() {
                recycled += 1;
                continue;
            }
            for (name, id) in links.files {
                let content = self.binaries.get(&id).cloned();
                record.attach(&name, content, &mut self.batch);
            }
            one_time::gather(&mut record);
            record.history.iter_mut().for_each(one_time::gather);
            let place = record.place.clone();
            record.add_to(&mut self.batch).context(place)?;
        }
        (self.batch).left_out("the entries in the recycle bin", recycled);
        Ok(self.batch)
    }
}

fn is_true(text: &str) -> bool {
    text.trim().eq_ignore_ascii_case("true")
}

/// Unix seconds, from text in KDBX 3 and from base64 in KDBX 4.
fn time(text: &str) -> Option<u64> {
    let seconds = match humantime::parse_rfc3339_weak(text.trim()) {
        Ok(time) => time.duration_since(UNIX_EPOCH).ok()?.as_secs(),
        Err(_) => {
            let bytes = BASE64.decode(text.trim().as_bytes()).ok()?;
            u64::from_le_bytes(bytes.try_into().ok()?).checked_sub(UNIX_EPOCH_SECONDS)?
        }
    };
    // The end of the year 9999.
    (seconds < 253_402_300_800).then_some(seconds)
}
