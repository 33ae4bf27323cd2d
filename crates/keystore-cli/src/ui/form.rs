//! Adding a login, or changing one.

use anyhow::{Result, bail, ensure};
use keystore_core::Transaction;

use super::input::Input;
use super::keys::Key;
use crate::files;
use crate::secrets::generate;
use crate::secrets::login::{self, Login, Secret, meaning_of, secret};
use crate::terminal::escape::escape;

/// Bytes that can be added to a field.
const ROOM: usize = 16 << 10;
const GENERATED_LENGTH: usize = 24;
const KEYS: [&str; 5] = ["password", "username", "url", "totp", "notes"];

pub(super) struct Row {
    pub key: String,
    pub input: Input,
    before: Secret,
}

pub(super) struct Form {
    /// `None` for a new login.
    pub original: Option<Vec<u8>>,
    /// The name, then the fields.
    pub rows: Vec<Row>,
    pub focus: usize,
    /// A paste that was cut must not pass for the secret.
    is_cut: bool,
}

/// The fields that are shown without being asked for.
pub(super) fn is_public(key: &str) -> bool {
    matches!(meaning_of(key), Some("username" | "url"))
}

impl Row {
    fn new(key: &str, value: &str) -> Self {
        Self {
            key: key.into(),
            input: Input::new(value, ROOM),
            before: secret(value),
        }
    }

    /// Whether its key is one of ours, and so no piece of a secret.
    pub(super) fn is_usual(&self) -> bool {
        self.key == "name" || self.key == "password" || meaning_of(&self.key).is_some()
    }

    fn is_changed(&self) -> bool {
        self.input.text() != *self.before
    }
}

impl Form {
    pub(super) fn adding(name: &str) -> Self {
        Self {
            original: None,
            focus: 0,
            ..Self::editing(name.as_bytes(), &Login::default())
        }
    }

    pub(super) fn editing(name: &[u8], login: &Login) -> Self {
        let mut rows = vec![
            Row::new("name", &String::from_utf8_lossy(name)),
            Row::new(KEYS[0], &login.password),
        ];
        rows.extend(
            KEYS[1..]
                .iter()
                .map(|key| Row::new(key, &login.get(key).unwrap_or_default())),
        );
        for (key, value) in login.fields() {
            // A field is written by its key, so of two with one key only the first can be changed.
            let is_listed = rows[1..].iter().any(|row| {
                row.key.to_lowercase() == key.to_lowercase()
                    || (meaning_of(key) == Some(&row.key) && row.before == value)
            });
            rows.extend((!is_listed && !key.is_empty()).then(|| Row::new(key, &value)));
        }
        Self {
            original: Some(name.to_vec()),
            rows,
            focus: 1,
            is_cut: false,
        }
    }

    pub(super) fn press(&mut self, key: Key) -> Result<()> {
        let count = self.rows.len();
        match key {
            Key::Tab | Key::Down => self.focus = (self.focus + 1) % count,
            Key::BackTab | Key::Up => self.focus = (self.focus + count - 1) % count,
            Key::Control('g') => {
                let password = generate::password(GENERATED_LENGTH, true)?;
                self.rows[1].input = Input::new(str::from_utf8(&password)?, ROOM);
            }
            Key::Control('j') => return self.press(Key::Text('\n')),
            key => self.is_cut |= !self.rows[self.focus].input.press(key),
        }
        Ok(())
    }

    /// Writes only the fields that were changed, and returns the entry's name.
    pub(super) fn save(&self, transaction: &mut Transaction) -> Result<Vec<u8>> {
        ensure!(
            !self.is_cut,
            "more than 16 KiB was added to a field; cancel, and use 'akt edit'"
        );
        let (title, fields) = (&self.rows[0], &self.rows[1..]);
        let name = match &self.original {
            Some(original) if !title.is_changed() => original.clone(),
            _ => title.input.text().into(),
        };
        ensure!(!name.is_empty() && !name.ends_with(b"/"), "give it a name");
        let changed = fields.iter().filter(|row| row.is_changed());
        let changed: Vec<_> = changed
            .map(|row| (row.key.as_str(), row.input.text()))
            .collect();
        if self.original.as_ref() != Some(&name) {
            ensure!(
                !transaction.contains(&name),
                "'{}' exists already",
                escape(&name)
            );
            files::refuse_clash(
                transaction,
                self.original.as_deref().unwrap_or(&name),
                &name,
            )?;
        }
        match &self.original {
            Some(original) if *original != name => transaction.rename(original, &name)?,
            Some(_) if !transaction.contains(&name) => bail!("it has been removed meanwhile"),
            None if changed.is_empty() => bail!("give it a password, or generate one with ^G"),
            _ => {}
        }
        if !changed.is_empty() {
            login::set_fields(transaction, &name, &changed)?;
        }
        Ok(name)
    }
}
