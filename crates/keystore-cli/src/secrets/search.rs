//! Finding entries.

use std::ffi::OsStr;

use keystore_core::{Entry, Kind, Wallet};
use zeroize::Zeroizing;

use super::login::{Login, MAX_LOGIN, meaning_of};
use crate::files::{Value, with_values};
use crate::terminal::report;

const SEARCHED: [&str; 3] = ["username", "url", "notes"];

/// Accepts the names that hold `pattern`, or match it whole as a glob, in any case.
pub(crate) fn matcher(pattern: &OsStr) -> impl Fn(&Entry) -> bool {
    let text = pattern.to_string_lossy().to_lowercase();
    let wildcards = glob::Pattern::new(&text).ok();
    move |entry| {
        let name = String::from_utf8_lossy(entry.name()).to_lowercase();
        name.contains(&text) || wildcards.as_ref().is_some_and(|glob| glob.matches(&name))
    }
}

/// Every entry by name, with the value of each string of up to `largest` bytes.
pub(crate) fn with_strings(
    wallet: &Wallet,
    largest: u64,
) -> impl Iterator<Item = (Entry<'_>, Option<Value>)> {
    let fits = move |entry: &Entry| entry.kind() == Kind::String && entry.size() <= largest;
    with_values(wallet, wallet.list(), fits)
}

/// Every entry, with its login if it holds one. Damage is reported.
pub(crate) fn with_logins(wallet: &Wallet) -> impl Iterator<Item = (Entry<'_>, Option<Login>)> {
    let parse = |value: Value| {
        let login = Login::parse(str::from_utf8(&value.map_err(report::failure).ok()?).ok()?);
        (!login.is_armoured()).then_some(login)
    };
    with_strings(wallet, MAX_LOGIN).map(move |(entry, value)| (entry, value.and_then(parse)))
}

/// Where an entry holds `text`, in any case: in its name, or in a field that is no secret.
pub(crate) fn places_of(text: &str, entry: &Entry, login: Option<Login>) -> Vec<&'static str> {
    // Capitals, since they make `ß` and `ss` the same, and both small sigmas.
    let text = text.to_uppercase();
    let holds = |value: &str| Zeroizing::new(value.to_uppercase()).contains(&text);
    let mut places =
        Vec::from_iter(holds(&String::from_utf8_lossy(entry.name())).then_some("name"));
    for (key, value) in login.iter().flat_map(Login::fields) {
        let place = meaning_of(key).filter(|key| SEARCHED.contains(key) && !places.contains(key));
        places.extend(place.filter(|_| holds(&value)));
    }
    places
}
