//! The layout that pass made common: the password on the first line, then `key: value` lines.
//!
//! Lines after the first of a value are indented by two spaces, so that any value comes back exactly.

mod change;
pub(crate) mod code;

use anyhow::{Context, Result, ensure};
use keystore_core::{Kind, Wallet};
use zeroize::Zeroizing;

use crate::system::clipboard;
use crate::terminal::escape::escape;
use crate::terminal::hints;
pub(crate) use change::{parse_key, question_for, renewed, set_fields};

pub(crate) type Secret = Zeroizing<String>;

/// Any field of a login may go to the clipboard.
pub(crate) const MAX_LOGIN: u64 = clipboard::MAX_COPIED;
const INDENT: &str = "  ";

/// Each of our keys, then what people also write for it, best first.
const SYNONYMS: [&[&str]; 4] = [
    &["username", "user", "login", "email"],
    &["url", "website", "uri", "site"],
    &["totp", "otp", "otpauth"],
    &["notes", "note", "comments", "comment", FREE_TEXT],
];

/// The key of lines that have none.
const FREE_TEXT: &str = "";

#[derive(Default)]
pub(crate) struct Login {
    pub(crate) password: Secret,
    /// The lines of each field, as they were written.
    fields: Vec<Secret>,
}

pub(crate) fn secret(text: &str) -> Secret {
    Zeroizing::new(text.to_owned())
}

/// Which of our own keys `key` stands for. An import renames one that repeats to `other url`
/// or `url (3)`.
pub(crate) fn meaning_of(key: &str) -> Option<&'static str> {
    let key = key.to_lowercase();
    let key = key.strip_prefix("other ").unwrap_or(&key);
    let key = key.trim_end_matches(|c: char| c.is_ascii_digit() || " ()".contains(c));
    let keys = SYNONYMS.into_iter().find(|keys| keys.contains(&key))?;
    keys.first().copied()
}

impl Login {
    pub(crate) fn load(wallet: &Wallet, name: &[u8]) -> Result<Self> {
        let entry = wallet
            .entry(name)
            .map_err(|error| hints::explain(wallet, error))?;
        let unfit = || {
            format!(
                "'{}' is not a login, which is text of up to 1 MiB",
                escape(name)
            )
        };
        ensure!(
            entry.size() <= MAX_LOGIN && entry.kind() != Kind::Directory,
            unfit()
        );
        let value = wallet.get(name)?;
        Ok(Self::parse(
            str::from_utf8(&value).ok().with_context(unfit)?,
        ))
    }

    /// One field of the entry `name`.
    pub(crate) fn load_field(wallet: &Wallet, name: &[u8], key: &str) -> Result<Secret> {
        let login = Self::load(wallet, name)?;
        if key.eq_ignore_ascii_case("password") {
            return Ok(login.password);
        }
        // The keys are not listed: in a value that is no login, they would be pieces of the secret.
        login.get(key).with_context(|| {
            format!(
                "'{}' has no field '{}'; 'akt get' shows the whole entry",
                escape(name),
                escape(key)
            )
        })
    }

    pub(crate) fn parse(text: &str) -> Self {
        // We never end the first line with CR, so there it marks a file from Windows.
        let windows = text
            .split_once('\n')
            .is_some_and(|(first, _)| first.ends_with('\r'));
        let mut lines = text
            .split_terminator('\n')
            .map(|line| match line.strip_suffix('\r') {
                Some(line) if windows => line,
                _ => line,
            });
        let password = secret(lines.next().unwrap_or_default());
        let mut fields: Vec<(&str, Vec<&str>)> = Vec::new();
        for line in lines {
            let key = split_key(line).0;
            match fields.last_mut() {
                Some((last, lines))
                    if line.starts_with(INDENT) || (*last, key) == (FREE_TEXT, FREE_TEXT) =>
                {
                    lines.push(line)
                }
                _ => fields.push((key, vec![line])),
            }
        }
        let has_long_password =
            password.is_empty() && matches!(fields.first(), Some(("password", _)));
        let mut fields = fields
            .into_iter()
            .map(|(_, lines)| Secret::new(lines.join("\n")));
        let long_password = has_long_password.then(|| fields.next()).flatten();
        Self {
            password: long_password.map_or(password, |field| value_of(&field)),
            fields: fields.collect(),
        }
    }

    /// The key as [`push`](Self::push) writes it.
    pub(crate) fn clean_key(key: &str) -> String {
        match key.replace(char::is_control, " ").replace(':', " ").trim() {
            "" => "field".into(),
            key => key.into(),
        }
    }

    /// Each key and value in turn. Text that has no key has an empty one.
    #[cfg_attr(not(feature = "kdbx"), allow(dead_code))]
    pub(crate) fn fields(&self) -> impl Iterator<Item = (&str, Secret)> {
        (self.fields.iter()).map(|field| (split_key(field).0, value_of(field)))
    }

    /// Adds a field, unless its value is empty.
    pub(crate) fn push(&mut self, key: &str, value: &str) {
        let key = Self::clean_key(key);
        // This key stands for the password itself.
        let key = if key == "password" {
            "other password"
        } else {
            &key
        };
        if !value.is_empty() {
            self.fields.push(field(key, value));
        }
    }

    fn position(&self, key: &str) -> Option<usize> {
        let key = key.to_lowercase();
        let synonyms = SYNONYMS
            .into_iter()
            .find(|keys| keys.contains(&key.as_str()));
        // Only our own key stands for its synonyms: `email` must not answer with a user name.
        let others = synonyms
            .filter(|keys| keys.first() == Some(&key.as_str()))
            .unwrap_or_default();
        std::iter::once(key.as_str())
            .chain(others.iter().copied())
            .find_map(|wanted| {
                self.fields
                    .iter()
                    .position(|field| split_key(field).0.to_lowercase() == wanted)
            })
    }

    /// Whether it is a key or a certificate, whose lines are neither a password nor notes.
    pub(crate) fn is_armoured(&self) -> bool {
        self.password.starts_with("-----BEGIN ")
    }

    /// Whether the keys and values of its fields give its text again. Those of a JSON document or
    /// of a list of addresses do not.
    pub(crate) fn survives_as_fields(&self) -> bool {
        self.fields.iter().all(|text| match split_key(text).0 {
            "" => !text.starts_with([' ', '\t']) && !text.contains('\n'),
            key => !value_of(text).is_empty() && field(key, &value_of(text)) == *text,
        })
    }

    pub(crate) fn get(&self, key: &str) -> Option<Secret> {
        Some(value_of(self.fields.get(self.position(key)?)?))
    }

    pub(crate) fn take(&mut self, key: &str) -> Option<Secret> {
        Some(value_of(&self.fields.remove(self.position(key)?)))
    }

    /// The notes, and then every other field exactly as it was written.
    pub(crate) fn take_as_notes(&mut self) -> Secret {
        let has_key = |index| {
            self.fields
                .get(index)
                .is_some_and(|field: &Secret| split_key(field).0 != FREE_TEXT)
        };
        // Text without a key stays among the lines around it.
        let notes = self
            .position("notes")
            .is_some_and(has_key)
            .then(|| self.take("notes"))
            .flatten();
        join(notes.iter().chain(&std::mem::take(&mut self.fields)))
    }

    pub(crate) fn to_text(&self) -> Secret {
        let mut head = vec![self.password.clone()];
        if self.password.contains(['\r', '\n']) {
            head = vec![Secret::default(), field("password", &self.password)];
            // An indented line would otherwise continue the password.
            if self
                .fields
                .first()
                .is_some_and(|next| next.starts_with(INDENT))
            {
                head.push(Secret::default());
            }
        }
        join(head.iter().chain(&self.fields))
    }
}

fn join<'a>(lines: impl Iterator<Item = &'a Secret>) -> Secret {
    lines
        .map(|line| line.as_str())
        .collect::<Vec<_>>()
        .join("\n")
        .into()
}

fn field(key: &str, value: &str) -> Secret {
    let lines = value
        .split('\n')
        .flat_map(|line| ["\n", INDENT, line])
        .skip(2);
    [key, ": "]
        .into_iter()
        .chain(lines)
        .collect::<Vec<_>>()
        .concat()
        .into()
}

fn value_of(field: &str) -> Secret {
    match split_key(field) {
        (FREE_TEXT, text) => secret(text),
        (_, value) => value.replace(&format!("\n{INDENT}"), "\n").into(),
    }
}

/// The key on the first line of `text`, and the rest.
fn split_key(text: &str) -> (&str, &str) {
    match text.split_once(':').filter(|(key, _)| !key.contains('\n')) {
        // pass-otp keeps the URI on a line of its own.
        Some(("otpauth", rest)) if rest.starts_with("//") => ("otpauth", text),
        Some((key, rest))
            if !key.trim().is_empty() && !key.starts_with(INDENT) && !rest.starts_with("//") =>
        {
            (key.trim(), rest.strip_prefix(' ').unwrap_or(rest))
        }
        _ => (FREE_TEXT, text),
    }
}

/// Fuzzes the parser, and checks that any text is safe as a password, a key and a value.
#[cfg(feature = "fuzzing")]
pub fn fuzz(data: &[u8]) {
    let text = String::from_utf8_lossy(data);
    let parsed = Login::parse(&text);
    assert_eq!(Login::parse(&parsed.to_text()).password, parsed.password);
    let mut login = Login {
        password: secret(&text),
        ..Login::default()
    };
    login.push(&text, &text);
    let again = Login::parse(&login.to_text());
    assert_eq!(
        (again.password, again.fields),
        (login.password, login.fields)
    );
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_value_comes_back_exactly() {
        let values = [
            " a ",
            "a\nurl: b",
            "a\r\nb\r",
            "\n",
            "a\n\n  b\n",
            "//x",
            "é: ü",
        ];
        for password in values.into_iter().chain([""]) {
            for value in values {
                let mut login = Login {
                    password: secret(password),
                    ..Login::default()
                };
                login.push("password", "second");
                login.push("a: b\n", value);
                login.push("notes", value);
                let login = Login::parse(&login.to_text());
                assert_eq!(*login.password, password);
                assert_eq!(login.get("a  b"), Some(secret(value)));
                assert_eq!(login.get("notes"), Some(secret(value)));
                assert_eq!(login.get("url"), None);
            }
        }
    }

    #[test]
    fn entries_written_by_hand_have_fields() {
        let login = Login::parse(
            "pw\r\nLogin:me\r\nhttps://a.example\r\nsee above\r\notpauth://totp/a\r\n",
        );
        assert_eq!(*login.password, "pw");
        assert_eq!(login.get("Username"), Some(secret("me")));
        assert_eq!(login.get("email"), None);
        assert_eq!(
            login.get("notes"),
            Some(secret("https://a.example\nsee above"))
        );
        assert_eq!(login.get("totp"), Some(secret("otpauth://totp/a")));
    }
}
