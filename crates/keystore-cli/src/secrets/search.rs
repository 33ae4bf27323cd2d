//! Finding entries.

use std::ffi::OsStr;

use keystore_core::{Entry, Kind, Wallet};
use zeroize::Zeroizing;

use super::login::{Login, MAX_LOGIN, meaning_of};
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

/// The login that `entry` holds, if it is text of the right size. Damage is reported.
pub(crate) fn login_in(wallet: &Wallet, entry: &Entry) -> Option<Login> {
    if entry.kind() != Kind::String || entry.size() > MAX_LOGIN {
        return None;
    }
    let value = wallet.get(entry.name()).map_err(report::failure).ok()?;
    Some(Login::parse(str::from_utf8(&value).ok()?))
}

/// Where `entry` holds `text`, in any case: in its name, or in a field that is no secret.
pub(crate) fn places_of(text: &str, wallet: &Wallet, entry: &Entry) -> Vec<&'static str> {
    // Capitals, since they make `ß` and `ss` the same, and both small sigmas.
    let text = text.to_uppercase();
    let holds = |value: &str| Zeroizing::new(value.to_uppercase()).contains(&text);
    let mut places =
        Vec::from_iter(holds(&String::from_utf8_lossy(entry.name())).then_some("name"));
    let Some(login) = login_in(wallet, entry).filter(|login| !login.is_armoured()) else {
        return places;
    };
    for (key, value) in login.fields() {
        let place = meaning_of(key).filter(|key| SEARCHED.contains(key) && !places.contains(key));
        places.extend(place.filter(|_| holds(&value)));
    }
    places
}
