//! A login for each row of a table.

use anyhow::{Context, Result, bail, ensure};

use super::columns::{Column, Role, simplified};
use super::dialect::{Dialect, Row};
use super::table::{Table, names_of};
use crate::exchange::batch::{Batch, check_count};
use crate::exchange::limits::MAX_FIELDS;
use crate::exchange::names::Folders;
use crate::exchange::record::Record;
use crate::exchange::references;
use crate::secrets::login::Secret;
use crate::terminal::escape::escape;

impl Table<'_> {
    /// `size` is that of the text.
    pub(in crate::exchange) fn read(mut self, size: usize) -> Result<Batch> {
        let mut batch = Batch::new("CSV", size);
        let simple: Vec<_> = self.names.iter().map(|name| simplified(name)).collect();
        let dialect = self.adopt_dialect(&simple);
        self.check_header(&mut batch)?;
        let (mut records, mut folders, mut folder_rows) = (Vec::new(), Folders::default(), 0);
        while let Some((line, cells)) = self.rows.next_row()? {
            if cells.iter().all(|cell| cell.trim().is_empty()) {
                continue;
            }
            check_count(records.len() + folder_rows + batch.notes.len() / 2)?;
            let row = Row {
                names: &simple,
                cells: &cells,
            };
            if names_of(&cells).eq(self.names.iter().cloned()) {
                let note = format!("line {line} repeats the header, and is not imported");
                batch.notes.push(note);
            } else if dialect.is_folder(&row, &mut folders) {
                folder_rows += 1;
            } else {
                let place = || format!("line {line}");
                self.check_row(&cells).with_context(place)?;
                let mut record = Record::at(place());
                self.fill(&mut record, dialect, &row).with_context(place)?;
                if let Some(doubt) = cells.iter().find_map(|cell| dialect.doubt(cell)) {
                    batch.notes.push(format!(
                        "line {line}: {doubt}; the values are kept as they are written, so check this login"
                    ));
                }
                batch.spend(record.overhead())?;
                records.push(record);
            }
        }
        references::resolve(&mut records, None, &mut batch)?;
        for mut record in records {
            let path = folders.path(&record.folder);
            if let Some(path) = path.with_context(|| record.place.clone())? {
                record.folder = path;
            }
            record.add_to(&mut batch)?;
        }
        if dialect == Dialect::NordPass {
            // In its older files, these cannot be told from logins that have only a title.
            batch.left_out("the rows that only name a folder", folder_rows);
        }
        Ok(batch)
    }

    fn adopt_dialect(&mut self, simple: &[String]) -> Dialect {
        let dialect = Dialect::of(&self.names);
        match dialect {
            Dialect::KeePass1 if self.header.starts_with('"') && self.rows.try_backslashes() => {
                return Dialect::Other;
            }
            // Each field of a form is one more cell.
            Dialect::RoboForm => self.is_open = true,
            Dialect::Buttercup => {
                for (column, name) in self.columns.iter_mut().zip(simple) {
                    match name.as_str() {
                        "groupid" => column.role = Role::Folder,
                        "groupname" => column.role = Role::Other,
                        _ if column.role == Role::Folder => column.role = Role::Other,
                        _ => {}
                    }
                }
            }
            _ => {}
        }
        dialect
    }

    fn check_header(&mut self, batch: &mut Batch) -> Result<()> {
        let line = self.header_line;
        let rivals = (self.names.iter().zip(&self.columns))
            .filter(|(name, column)| simplified(name) == "password" && column.key == **name)
            .map(|(_, column)| column.role);
        ensure!(
            self.header.is_empty() || !rivals.take(2).eq([Role::Password, Role::Other]),
            "line {line}: two columns are named 'password'; rename one of them"
        );
        if self.header.is_empty() && !self.names.is_empty() {
            let note = format!("line {line} is taken for a header, and is not imported");
            batch.notes.push(note);
        }
        if self.names.is_empty() && std::mem::take(&mut self.is_spaced) {
            let note = "the first row has a space after each separator; such spaces are kept as part of the values, passwords too";
            batch.notes.push(note.into());
        }
        if self.has_title {
            batch.notes.push(format!(
                "the header is on line {line}; the text above it is not imported"
            ));
        }
        for (index, column) in self.columns.iter_mut().enumerate() {
            let mut source = format!("column {}", index + 1);
            if column.key.is_empty() {
                column.key.clone_from(&source);
            }
            if let Some(name) = self.names.get(index) {
                source += &format!(" ('{}')", escape(name));
            }
            (batch.columns).push(format!("{source} becomes {}", column.describe()));
        }
        Ok(())
    }

    /// Exporters leave out empty fields at the end of a row, but never the password.
    fn check_row(&self, cells: &[Secret]) -> Result<()> {
        let (found, expected) = (cells.len(), self.columns.len());
        if !self.is_open && cells.iter().skip(expected).any(|cell| !cell.is_empty()) {
            match self.header {
                "" => bail!(
                    "{found} fields, but --columns names {expected}; name the rest, or end the list with ',...'"
                ),
                _ => bail!(
                    "{found} fields, but the header has {expected}; put quotes around a value that holds the separator"
                ),
            }
        }
        ensure!(
            !(self.columns.iter().skip(found)).any(|column| column.role == Role::Password),
            "the row ends after {found} of {expected} fields, before the password; complete or delete it"
        );
        ensure!(
            !self.is_spaced || !cells.iter().skip(1).any(|cell| cell.starts_with(' ')),
            "a space after a separator may belong to the value or, as in the header, not; remove the spaces from the header to keep them, or else from every line"
        );
        Ok(())
    }

    fn fill(&self, record: &mut Record, dialect: Dialect, row: &Row<'_>) -> Result<()> {
        let mut others = Vec::new();
        for (index, cell) in row.cells.iter().enumerate() {
            let name = row.names.get(index).map_or("", String::as_str);
            if cell.is_empty() || dialect.is_blank(name, cell) {
                continue;
            }
            let Some(Column { role, key }) = self.columns.get(index) else {
                others.push((format!("column {}", index + 1), cell.clone()));
                continue;
            };
            match role {
                // LastPass nests its folders with backslashes.
                Role::Folder if name == "grouping" => record.folder = cell.replace('\\', "/"),
                Role::Folder if dialect == Dialect::RoboForm => {
                    record.folder = cell.trim_start_matches('/').into();
                }
                Role::Folder => record.folder = cell.to_string(),
                Role::Title => record.title = cell.to_string(),
                Role::Password => record.password = cell.clone(),
                Role::Username => record.username = cell.clone(),
                Role::Url => record.urls.extend(dialect.urls(name, cell)),
                Role::Totp => record.totps.push(cell.clone()),
                Role::Notes => record.notes = cell.clone(),
                Role::Custom => match dialect.custom_fields(cell) {
                    Some(fields) => others.extend(fields),
                    None => others.push((key.clone(), cell.clone())),
                },
                Role::Other => others.push((key.clone(), cell.clone())),
                Role::Ignored => {}
            }
        }
        if dialect == Dialect::RoboForm {
            // Its form repeats the password and the user name, which would go stale.
            let repeats = |field: &str, own: &str| {
                let name = field.strip_suffix(own).filter(|_| !own.is_empty());
                name.is_some_and(|name| name.contains('$') && name.ends_with([':', ',']))
            };
            others
                .retain(|(_, it)| !repeats(it, &record.password) && !repeats(it, &record.username));
        }
        ensure!(
            record.urls.len() <= MAX_FIELDS,
            "it has more than {MAX_FIELDS} fields"
        );
        // The order of the columns must not change the entry.
        others.sort_by(|a, b| a.0.cmp(&b.0));
        (others.iter()).try_for_each(|(key, value)| record.push(key, value))
    }
}
