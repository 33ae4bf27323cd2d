//! An account as its `otpauth` URI describes it. No error here quotes the URI: it holds the secret.

use std::cmp::Ordering;
use std::hash::Hash;

use anyhow::{Context, Result, anyhow, bail, ensure};
use percent_encoding::percent_decode_str;
use zeroize::Zeroizing;

use super::code::{Algorithm, Shape};
use super::spelling::{STEAM, compose, decode_secret};
use super::{ENTRY_PREFIX, after, parameters};

pub(super) const MAX_URI: usize = 8192;

/// What moves an account from one code to the next.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Counter {
    /// TOTP: the clock, in steps of this many seconds.
    Period(u64),
    /// HOTP: the number of the first code that has not been shown.
    Next(u64),
}

#[derive(Clone)]
pub(crate) struct Account {
    uri: Zeroizing<String>,
    label: String,
    issuer: String,
    user: String,
    key: Zeroizing<Vec<u8>>,
    algorithm: Algorithm,
    shape: Shape,
    counter: Counter,
}

/// Whether `text` was meant as a URI, well-formed or not.
pub(crate) fn is_uri(text: &str) -> bool {
    let text = text.trim_start();
    ["otpauth:", "otpauth-migration:", "steam://"]
        .iter()
        .any(|scheme| after(text, scheme).is_some())
}

impl Account {
    pub(crate) fn parse(uri: &str) -> Result<Self> {
        if let Some(secret) = after(uri.trim(), "steam://") {
            return Self::assemble("steam", "Steam", "", secret, &[]);
        }
        Self::parse_trimmed(uri.trim()).map_err(|cause| anyhow!("invalid otpauth URI: {cause}"))
    }

    fn parse_trimmed(uri: &str) -> Result<Self> {
        ensure!(uri.len() <= MAX_URI, "it is longer than {MAX_URI} bytes");
        let (path, query) = uri.split_once('?').context("missing 'secret'")?;
        let get = |name| parameter(query, name);
        let number = |name, default: u64| match get(name)? {
            Some(text) => text
                .trim()
                .parse()
                .map_err(|_| anyhow!("'{name}' is not a number")),
            None => Ok(default),
        };
        let rest = after(path, "otpauth://").unwrap_or_default();
        let (kind, label) = rest.split_once('/').unwrap_or((rest, ""));
        let kind = kind.to_ascii_lowercase();
        let counter = match kind.as_str() {
            "totp" | "steam" => Counter::Period(number("period", 30)?),
            "hotp" => Counter::Next(number("counter", 0)?),
            _ => bail!("it must start with otpauth://totp/, otpauth://hotp/ or otpauth://steam/"),
        };
        ensure!(counter != Counter::Period(0), "'period' must be at least 1");
        let shape = match get("encoder")?.or((kind == "steam").then_some("steam")) {
            Some(encoder) if encoder.eq_ignore_ascii_case("steam") => Some(Shape::Steam),
            Some(_) => bail!("'encoder' can only be steam"),
            None => (u8::try_from(number("digits", 6)?).ok())
                .filter(|digits| (1..=10).contains(digits))
                .map(Shape::Digits),
        };
        let algorithm = get("algorithm")?.map_or(Some(Algorithm::Sha1), Algorithm::from_name);
        let issuer = get("issuer")?;
        let label = if label.is_empty() {
            issuer
        } else {
            Some(label)
        };
        let label = label.context("it has neither a label nor an 'issuer'")?;
        let issuer = issuer.map(|text| decode(&text.replace('+', " ")));
        let (issuer, user) = split_label(&decode(label), issuer);
        Ok(Self {
            uri: Zeroizing::new(uri.to_owned()),
            label: label.to_owned(),
            issuer,
            user,
            key: decode_secret(get("secret")?.context("missing 'secret'")?)?,
            algorithm: algorithm.context("'algorithm' must be SHA1, SHA256 or SHA512")?,
            shape: shape.context("'digits' must be from 1 to 10")?,
            counter,
        })
    }

    /// The arguments are those of [`compose`].
    pub(crate) fn assemble(
        kind: &str,
        issuer: &str,
        user: &str,
        secret: &str,
        options: &[(&str, &str)],
    ) -> Result<Self> {
        // Whoever gave a bare secret should not hear of a URI.
        decode_secret(secret)?;
        Self::parse(&compose(kind, issuer, user, secret, options))
    }

    /// The URI as other programs read it. Each has its own way to mark a Steam account.
    #[cfg_attr(not(feature = "kdbx"), allow(dead_code))]
    pub(crate) fn portable_uri(&self) -> Zeroizing<String> {
        let query = self.uri.split_once('?').map_or("", |(_, query)| query);
        let is_marked = after(&self.uri, "otpauth://totp/").is_some()
            && (STEAM.iter()).all(|mark| parameters(query).any(|pair| pair == *mark));
        if self.shape != Shape::Steam || is_marked || matches!(self.counter, Counter::Next(_)) {
            return self.uri.clone();
        }
        let get = |name| parameter(query, name).ok().flatten().unwrap_or_default();
        let options = ["algorithm", "period"].map(|name| (name, get(name)));
        compose("steam", &self.issuer, &self.user, get("secret"), &options)
    }

    pub(crate) fn uri(&self) -> &str {
        &self.uri
    }

    /// The label stays percent-encoded, as in the names that the Ada tool makes.
    pub(crate) fn entry_name(&self) -> String {
        format!("{ENTRY_PREFIX}{}", self.label)
    }

    /// The names by which a user may ask for this account.
    pub(crate) fn names(&self) -> [&str; 2] {
        [&self.issuer, &self.user]
    }

    pub(crate) fn counter(&self) -> Counter {
        self.counter
    }

    /// Equal for accounts that make the same series of codes, wherever each stands in it.
    pub(crate) fn series(&self) -> impl Eq + Hash + use<> {
        let period = match self.counter {
            Counter::Period(seconds) => Some(seconds),
            Counter::Next(_) => None,
        };
        (Key(self.key.clone()), self.algorithm, self.shape, period)
    }

    pub(crate) fn same_codes(&self, other: &Self) -> bool {
        self.series() == other.series()
    }

    /// Which is further on, if both are the same HOTP account.
    pub(crate) fn compare_counters(&self, other: &Self) -> Option<Ordering> {
        match (self.counter, other.counter) {
            (Counter::Next(ours), Counter::Next(theirs)) if self.same_codes(other) => {
                Some(ours.cmp(&theirs))
            }
            _ => None,
        }
    }

    /// The code at Unix time `now`.
    pub(crate) fn code(&self, now: u64) -> Result<String> {
        let counter = match self.counter {
            Counter::Period(seconds) => now / seconds,
            Counter::Next(counter) => counter,
        };
        self.algorithm.code(&self.key, counter, self.shape)
    }

    /// The URI to store once the present code has been shown.
    pub(crate) fn uri_after_use(&self) -> Result<Zeroizing<String>> {
        let (Counter::Next(counter), Some((path, query))) =
            (self.counter, self.uri.split_once('?'))
        else {
            return Ok(self.uri.clone());
        };
        let next = counter
            .checked_add(1)
            .context("the account's counter is used up")?;
        let is_counter =
            |pair| parameters(pair).any(|(name, _)| name.eq_ignore_ascii_case("counter"));
        let mut parts = vec![path, "?"];
        parts.extend(
            query
                .split('&')
                .filter(|pair| !is_counter(pair))
                .flat_map(|pair| [pair, "&"]),
        );
        let next = format!("counter={next}");
        parts.push(&next);
        let uri = Zeroizing::new(parts.concat());
        ensure!(
            uri.len() <= MAX_URI,
            "the otpauth URI is longer than {MAX_URI} bytes"
        );
        Ok(uri)
    }
}

#[derive(PartialEq, Eq)]
struct Key(Zeroizing<Vec<u8>>);

impl Hash for Key {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.0.as_slice().hash(state);
    }
}

/// An empty parameter counts as missing.
fn parameter<'a>(query: &'a str, name: &str) -> Result<Option<&'a str>> {
    let mut values = parameters(query)
        .filter(|(key, value)| key.eq_ignore_ascii_case(name) && !value.is_empty())
        .map(|(_, value)| value);
    let first = values.next();
    ensure!(
        values.all(|value| Some(value) == first),
        "'{name}' has two different values"
    );
    Ok(first)
}

fn decode(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

/// The issuer and the user. Either may hold a colon, so a known issuer decides where the label splits.
fn split_label(label: &str, issuer: Option<String>) -> (String, String) {
    let known = issuer
        .as_deref()
        .and_then(|issuer| Some((issuer, label.strip_prefix(issuer)?.strip_prefix(':')?)));
    let (named, user) = known.or(label.split_once(':')).unwrap_or(("", label));
    (
        issuer.as_deref().unwrap_or(named).trim().to_owned(),
        user.trim().to_owned(),
    )
}

#[cfg(test)]
mod tests;
