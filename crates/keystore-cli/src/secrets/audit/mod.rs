//! Which passwords should be changed.

mod breaches;

use std::collections::HashMap;

use anyhow::Result;
use keystore_core::{Entry, Wallet};
use serde::Serialize;

use super::login::{Login, Secret};
use super::{otp, search, strength};
use crate::terminal::json::Name;
use crate::terminal::time::now;
pub(crate) use breaches::Breaches;

const DAY: u64 = 24 * 60 * 60;

pub(crate) struct Password {
    name: Vec<u8>,
    text: Secret,
    username: Secret,
    updated: u64,
}

#[derive(Serialize)]
pub(crate) struct Finding<'a> {
    #[serde(flatten)]
    pub name: Name<&'a [u8]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub days: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub times: Option<u64>,
}

#[derive(Serialize)]
pub(crate) struct Audit<'a> {
    pub checked: usize,
    /// `None` without a list to look in.
    pub breached: Option<Vec<Finding<'a>>>,
    pub weak: Vec<Finding<'a>>,
    /// The entries that share each password.
    pub reused: Vec<Vec<Finding<'a>>>,
    pub old: Vec<Finding<'a>>,
}

/// The first line of every string, but for one-time accounts and armoured keys.
pub(crate) fn passwords(wallet: &Wallet) -> Vec<Password> {
    let of_entry = |(entry, login): (Entry, Option<Login>)| {
        let login = login?;
        let is_password = !login.password.is_empty() && !otp::is_uri(&login.password);
        is_password.then(|| Password {
            name: entry.name().to_vec(),
            username: login.get("username").unwrap_or_default(),
            text: login.password,
            updated: entry.updated(),
        })
    };
    search::with_logins(wallet).filter_map(of_entry).collect()
}

impl Password {
    fn finding(&self) -> Finding<'_> {
        Finding {
            name: Name(&self.name),
            days: None,
            times: None,
        }
    }

    fn is_weak(&self) -> bool {
        let name = String::from_utf8_lossy(&self.name);
        let words = (name.split(['/', '.', ' '])).chain(self.username.split('@'));
        strength::is_weak(
            &self.text,
            &words.chain([self.username.as_str()]).collect::<Vec<_>>(),
        )
    }
}

impl<'a> Audit<'a> {
    pub(crate) fn of(
        passwords: &'a [Password],
        max_days: u64,
        list: Option<&Breaches>,
    ) -> Result<Self> {
        let mut users: HashMap<&str, Vec<_>> = HashMap::new();
        let (mut breached, mut weak, mut old) = (Vec::new(), Vec::new(), Vec::new());
        for password in passwords {
            let finding = || password.finding();
            users.entry(&password.text).or_default().push(finding());
            if let times @ Some(_) = list.map_or(Ok(None), |list| list.times(&password.text))? {
                breached.push(Finding { times, ..finding() });
            }
            weak.extend(password.is_weak().then(finding));
            let days = now().saturating_sub(password.updated) / DAY;
            if days >= max_days {
                old.push(Finding {
                    days: Some(days),
                    ..finding()
                });
            }
        }
        let mut reused: Vec<_> = users.into_values().filter(|all| all.len() > 1).collect();
        reused.sort_by_key(|all| all.first().map(|first| first.name.0));
        Ok(Self {
            checked: passwords.len(),
            breached: list.map(|_| breached),
            weak,
            reused,
            old,
        })
    }
}
