//! A wallet's entries as another password manager would see them.

use std::collections::HashMap;

use anyhow::Result;
use keystore_core::{Entry, Kind, Wallet};

use super::as_text;
use super::batch::Bytes;
use super::names::ATTACHMENTS;
use crate::files::with_values;
use crate::secrets::login::{Login, MAX_LOGIN, Secret, secret};
use crate::secrets::otp::{self, Account, Counter};
use crate::terminal::escape::escape;
use crate::terminal::report;

pub(super) struct Outgoing {
    pub(super) name: String,
    /// When it was created and last changed.
    #[cfg_attr(not(feature = "kdbx"), expect(dead_code))]
    pub(super) times: (u64, u64),
    pub(super) content: Content,
}

pub(super) enum Content {
    /// The one-time secret is no longer among the login's fields.
    Login {
        login: Login,
        totp: Secret,
    },
    File(Bytes),
}

/// Without `holds_binaries`, every file is text.
pub(super) fn gather(
    wallet: &Wallet,
    entries: &[Entry<'_>],
    holds_binaries: bool,
) -> Result<Vec<Outgoing>> {
    let (mut outgoing, mut accounts) = (Vec::new(), Vec::new());
    let values = entries.iter().filter(|it| it.kind() != Kind::Directory);
    let is_held = |entry: &Entry| entry.size() <= MAX_LOGIN || holds_binaries;
    for (entry, value) in with_values(wallet, values.copied(), is_held) {
        let warn = |warning| report::warning(format_args!("'{}' {warning}", escape(entry.name())));
        let is_small = entry.size() <= MAX_LOGIN;
        let value = value.transpose()?.unwrap_or_default();
        let text = as_text(&value).filter(|_| is_small);
        let has_text_name = as_text(entry.name()).is_some();
        if !(holds_binaries || text.is_some() && has_text_name) {
            warn("is left out: CSV holds only text of up to 1 MiB; JSON holds everything");
            continue;
        }
        if entry.attributes().is_some_and(|it| it.is_symlink()) && holds_binaries {
            warn("is left out: it is a symbolic link; JSON holds everything");
            continue;
        }
        if !has_text_name {
            warn("has a name that is not text, in which U+FFFD stands for some bytes");
        }
        let name = String::from_utf8_lossy(entry.name()).into_owned();
        let times = (entry.created(), entry.updated());
        let account = text.filter(|_| name.starts_with(otp::ENTRY_PREFIX));
        if let Some(Ok(account)) = account.map(Account::parse) {
            accounts.push((account, times));
            continue;
        }
        let is_file = entry.kind() == Kind::File || holds_binaries && name.contains(ATTACHMENTS);
        let login = text.filter(|_| !is_file).map(Login::parse);
        let login = login.filter(|login| !(holds_binaries && login.is_armoured()));
        if holds_binaries && login.as_ref().is_some_and(|it| !it.survives_as_fields()) {
            warn("has lines that KeePass's fields would change, so its exact text is attached too");
            outgoing.push(Outgoing {
                name: format!("{name}{ATTACHMENTS}original.txt"),
                times,
                content: Content::File(value.clone()),
            });
        }
        let content = match login {
            Some(mut login) => Content::Login {
                totp: login.take("totp").unwrap_or_default(),
                login,
            },
            None => Content::File(value),
        };
        outgoing.push(Outgoing {
            name,
            times,
            content,
        });
    }
    add_accounts(&mut outgoing, &accounts);
    Ok(outgoing)
}

/// An account that came in with a login goes out with it, at the counter that it has reached.
fn add_accounts(outgoing: &mut Vec<Outgoing>, accounts: &[(Account, (u64, u64))]) {
    let next = |account: &Account| match account.counter() {
        Counter::Next(next) => next,
        Counter::Period(_) => 0,
    };
    // For each series of codes, the account that is furthest on, and whether a login has it.
    let (mut series, mut places) = (Vec::new(), HashMap::with_capacity(accounts.len()));
    let mut place_of = |account| {
        let place = *places.entry(Account::series(account)).or_insert_with(|| {
            series.push((account, false));
            series.len() - 1
        });
        series[place].0 = std::cmp::max_by_key(account, series[place].0, |it| next(it));
        place
    };
    let own_places: Vec<usize> = accounts.iter().map(|(it, _)| place_of(it)).collect();
    for entry in outgoing.iter_mut() {
        if let Content::Login { totp, .. } = &mut entry.content
            && !totp.is_empty()
            && let Ok([own]) = otp::accounts_in_field(totp, "", "").as_deref()
            && let Some(&place) = places.get(&own.series())
        {
            let (furthest, is_in_login) = &mut series[place];
            *is_in_login = true;
            if next(furthest) > next(own) {
                *totp = secret(furthest.uri());
            }
        }
    }
    for ((account, times), place) in accounts.iter().zip(own_places) {
        if !series[place].1 {
            let [issuer, user] = account.names();
            let mut login = Login::default();
            login.push("username", user);
            let totp = secret(account.uri());
            outgoing.push(Outgoing {
                name: if issuer.is_empty() { user } else { issuer }.to_owned(),
                times: *times,
                content: Content::Login { login, totp },
            });
        }
    }
}
