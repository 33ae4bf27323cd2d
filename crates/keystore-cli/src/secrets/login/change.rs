//! Changing one field of a login, and saying what a new value would replace.

use std::collections::BTreeSet;
use std::time::SystemTime;

use anyhow::{Result, ensure};
use keystore_core::{Attributes, Entry, Kind, Metadata, Transaction, Wallet};

use super::{FREE_TEXT, Login, MAX_LOGIN, Secret, field, meaning_of, secret, split_key};
use crate::terminal::escape::escape;

pub(crate) fn parse_key(key: &str) -> Result<String, &'static str> {
    match Login::clean_key(key) == key {
        true => Ok(key.to_owned()),
        false => Err("a key is not empty, and has no colon and no space at either end"),
    }
}

impl Login {
    /// Where `key` is written. An address for mail answers for a missing user name, and free text
    /// for missing notes, but neither is theirs to replace.
    fn own_position(&self, key: &str) -> Option<usize> {
        let is_own = |index: &usize| {
            let found = split_key(&self.fields[*index]).0.to_lowercase();
            found == key.to_lowercase() || !["email", FREE_TEXT].contains(&found.as_str())
        };
        self.position(key).filter(is_own)
    }

    /// An empty value removes the field.
    pub(crate) fn set(&mut self, key: &str, value: &str) {
        if key.eq_ignore_ascii_case("password") {
            self.password = secret(value);
            return;
        }
        match self.own_position(key) {
            None => self.push(key, value),
            Some(index) if value.is_empty() => drop(self.fields.remove(index)),
            Some(index) => {
                let old = &self.fields[index];
                self.fields[index] = match old.starts_with("otpauth://") {
                    // pass-otp reads it only on a line of its own.
                    true if value.starts_with("otpauth://") && !value.contains('\n') => {
                        secret(value)
                    }
                    true => field(key, value),
                    false => field(split_key(old).0, value),
                };
            }
        }
    }
}

/// Describes a new value for `entry`: of the same kind and mode, and modified now.
pub(crate) fn renewed(entry: Option<Entry<'_>>) -> impl Fn() -> Metadata + use<> {
    let metadata = Metadata::new(entry.map_or(Kind::String, |entry| entry.kind()));
    let attributes = entry.and_then(|entry| entry.attributes());
    move || match attributes {
        Some(old) if old.is_symlink() => {
            metadata.attributes(Attributes::symlink(SystemTime::now()))
        }
        Some(old) => metadata.attributes(Attributes::new(old.mode(), SystemTime::now())),
        None => metadata,
    }
}

/// Gives these keys these values in the entry `name`, which is made if it is missing.
pub(crate) fn set_fields(
    transaction: &mut Transaction,
    name: &[u8],
    fields: &[(&str, &str)],
) -> Result<()> {
    let entry = transaction.entry(name).ok();
    let (mut login, mut end) = (Login::default(), "");
    if entry.is_some() || fields.iter().all(|(_, value)| value.is_empty()) {
        login = Login::load(transaction, name)?;
        end = if transaction.get(name)?.ends_with(b"\n") {
            "\n"
        } else {
            ""
        };
    }
    for (key, value) in fields {
        login.set(key, value);
    }
    let text = Secret::new([login.to_text().as_str(), end].concat());
    ensure!(
        text.len() as u64 <= MAX_LOGIN,
        "a login holds at most 1 MiB"
    );
    let metadata = renewed(entry)();
    transaction.put(name, metadata, text.as_bytes())?;
    Ok(())
}

/// The prompt for a new value of `name`, or of one field. It names only keys of our own: in a
/// value that is no login, others would be pieces of the secret.
pub(crate) fn question_for(wallet: &Wallet, name: &[u8], key: Option<&str>) -> String {
    let (shown, login) = (escape(name), Login::load(wallet, name));
    if let Some(key) = key {
        let is_taken = |login: Login| match key.eq_ignore_ascii_case("password") {
            true => !login.password.is_empty(),
            false => login.own_position(key).is_some(),
        };
        let note = if login.is_ok_and(is_taken) {
            " (replaces the present one)"
        } else {
            ""
        };
        return format!("Value of {} in '{shown}'{note}", escape(key));
    }
    let lost = match (wallet.entry(name), login) {
        (Err(_), _) => return format!("Value of '{shown}'"),
        (_, Ok(login)) if login.fields.is_empty() => "the present value".to_owned(),
        (_, Ok(login)) => {
            let keys = login
                .fields()
                .map(|(key, _)| meaning_of(key).unwrap_or("other lines"));
            let keys: Vec<_> = keys.collect::<BTreeSet<_>>().into_iter().collect();
            format!(
                "its password and also its {}; --field password keeps those",
                keys.join(", ")
            )
        }
        (Ok(entry), Err(_)) => format!("a {} entry of {} bytes", entry.kind(), entry.size()),
    };
    format!("Value of '{shown}' (replaces {lost})")
}
