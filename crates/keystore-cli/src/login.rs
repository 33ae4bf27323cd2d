//! The layout that pass made common: the password on the first line, then `key: value` lines.
//!
//! Lines after the first of a value are indented by two spaces, so that any value comes back exactly.

use anyhow::{Context, Result, ensure};
use keystore_core::{Kind, Wallet};
use zeroize::Zeroizing;

use crate::escape::escape;
use crate::hints;

pub(crate) type Secret = Zeroizing<String>;

pub(crate) const MAX_LOGIN: u64 = 1 << 20;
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
    fields: Vec<(String, Secret)>,
}

pub(crate) fn secret(text: &str) -> Secret {
    Zeroizing::new(text.to_owned())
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

    /// `name` is the entry's, for the error.
    pub(crate) fn into_field(mut self, key: &str, name: &[u8]) -> Result<Secret> {
        if key.eq_ignore_ascii_case("password") {
            return Ok(self.password);
        }
        // The keys are not listed: in a value that is no login, they would be pieces of the secret.
        self.take(key).with_context(|| {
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
            let (key, value) = split_line(line);
            match (fields.last_mut(), line.strip_prefix(INDENT)) {
                (Some((FREE_TEXT, lines)), _) if key == FREE_TEXT => lines.push(line),
                (Some((_, lines)), Some(more)) => lines.push(more),
                _ => fields.push((key, vec![value])),
            }
        }
        let join = |(key, lines): (&str, Vec<&str>)| (key.to_owned(), lines.join("\n").into());
        let mut login = Self {
            password,
            fields: fields.into_iter().map(join).collect(),
        };
        if login.password.is_empty()
            && login
                .fields
                .first()
                .is_some_and(|(key, _)| key == "password")
        {
            login.password = login.fields.remove(0).1;
        }
        login
    }

    /// Adds a field, unless its value is empty.
    pub(crate) fn push(&mut self, key: &str, value: &str) {
        let key = key.replace(char::is_control, " ").replace(':', " ");
        let key = match key.trim() {
            "" => "field",
            // This key stands for the password itself.
            "password" => "other password",
            key => key,
        };
        if !value.is_empty() {
            self.fields.push((key.to_owned(), secret(value)));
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
                    .position(|(key, _)| key.to_lowercase() == wanted)
            })
    }

    pub(crate) fn get(&self, key: &str) -> Option<&str> {
        Some(&self.fields.get(self.position(key)?)?.1)
    }

    pub(crate) fn take(&mut self, key: &str) -> Option<Secret> {
        Some(self.fields.remove(self.position(key)?).1)
    }

    /// The fields alone, as lines.
    pub(crate) fn fields_text(&self) -> Secret {
        lines(
            None,
            self.fields.iter().map(|(key, value)| (key.as_str(), value)),
        )
    }

    pub(crate) fn to_text(&self) -> Secret {
        let fields = self.fields.iter().map(|(key, value)| (key.as_str(), value));
        if self.password.contains(['\r', '\n']) {
            lines(
                Some(""),
                std::iter::once(("password", &self.password)).chain(fields),
            )
        } else {
            lines(Some(&self.password), fields)
        }
    }
}

fn lines<'a>(
    first: Option<&'a str>,
    fields: impl Iterator<Item = (&'a str, &'a Secret)>,
) -> Secret {
    let mut parts = Vec::from_iter(first);
    for (key, value) in fields {
        if !parts.is_empty() {
            parts.push("\n");
        }
        if key == FREE_TEXT {
            parts.push(value);
            continue;
        }
        parts.extend([key, ": "]);
        parts.extend(
            value
                .split('\n')
                .flat_map(|line| ["\n", INDENT, line])
                .skip(2),
        );
    }
    parts.concat().into()
}

fn split_line(line: &str) -> (&str, &str) {
    match line.split_once(':') {
        // pass-otp keeps the URI on a line of its own.
        Some(("otpauth", rest)) if rest.starts_with("//") => ("otpauth", line),
        Some((key, rest))
            if !key.is_empty() && !key.starts_with(INDENT) && !rest.starts_with("//") =>
        {
            (key.trim(), rest.strip_prefix(' ').unwrap_or(rest))
        }
        _ => (FREE_TEXT, line),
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
                assert_eq!(login.get("a  b"), Some(value));
                assert_eq!(login.get("notes"), Some(value));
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
        assert_eq!(login.get("Username"), Some("me"));
        assert_eq!(login.get("email"), None);
        assert_eq!(login.get("notes"), Some("https://a.example\nsee above"));
        assert_eq!(login.get("totp"), Some("otpauth://totp/a"));
    }
}
