//! An account as its `otpauth` URI describes it. No error here quotes the URI: it holds the secret.

use std::cmp::Ordering;

use anyhow::{Context, Result, anyhow, bail, ensure};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use zeroize::Zeroizing;

use super::code::Algorithm;
use super::{ENTRY_PREFIX, after, parameters};

pub(super) const MAX_URI: usize = 8192;
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'@');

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
    digits: u8,
    counter: Counter,
}

/// Whether `text` was meant as a URI, well-formed or not.
pub(crate) fn is_uri(text: &str) -> bool {
    let text = text.trim_start();
    after(text, "otpauth:")
        .or(after(text, "otpauth-migration:"))
        .is_some()
}

impl Account {
    pub(crate) fn parse(uri: &str) -> Result<Self> {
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
        let (label, counter) = if let Some(label) = after(path, "otpauth://totp/") {
            (label, Counter::Period(number("period", 30)?))
        } else if let Some(label) = after(path, "otpauth://hotp/") {
            (label, Counter::Next(number("counter", 0)?))
        } else {
            bail!("it must start with otpauth://totp/ or otpauth://hotp/");
        };
        ensure!(counter != Counter::Period(0), "'period' must be at least 1");
        ensure!(
            get("encoder")?.is_none(),
            "codes with an 'encoder', such as Steam's, are not supported"
        );
        let digits = u8::try_from(number("digits", 6)?)
            .ok()
            .filter(|n| (1..=10).contains(n));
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
            digits: digits.context("'digits' must be from 1 to 10")?,
            counter,
        })
    }

    /// An account from its parts. `kind` is `totp` or `hotp`; `options` are further
    /// `&name=value` pairs.
    pub(crate) fn assemble(
        kind: &str,
        issuer: &str,
        user: &str,
        secret: &str,
        options: &str,
    ) -> Result<Self> {
        let escape = |text: &str| utf8_percent_encode(text.trim(), ESCAPED).to_string();
        let (issuer, user) = (escape(issuer), escape(user));
        let secret = Zeroizing::new(data_encoding::BASE32_NOPAD.encode(&decode_secret(secret)?));
        let colon = if issuer.is_empty() || user.is_empty() {
            ""
        } else {
            ":"
        };
        let issuer_name = if issuer.is_empty() { "" } else { "&issuer=" };
        Self::parse(&Zeroizing::new(
            [
                "otpauth://",
                kind,
                "/",
                &issuer,
                colon,
                &user,
                "?secret=",
                &secret,
                issuer_name,
                &issuer,
                options,
            ]
            .concat(),
        ))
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

    /// Whether both make the same series of codes, wherever each stands in it.
    pub(crate) fn same_codes(&self, other: &Self) -> bool {
        let same_steps = match (self.counter, other.counter) {
            (Counter::Next(_), Counter::Next(_)) => true,
            (ours, theirs) => ours == theirs,
        };
        same_steps
            && (&self.key, self.algorithm, self.digits)
                == (&other.key, other.algorithm, other.digits)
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
        self.algorithm.code(&self.key, counter, self.digits)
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

/// Base32 as sites show it: in any case, in groups, padded or not.
fn decode_secret(text: &str) -> Result<Zeroizing<Vec<u8>>> {
    let mut symbols = Zeroizing::new(Vec::with_capacity(text.len()));
    symbols.extend(
        percent_decode_str(text)
            .filter(|byte| !byte.is_ascii_whitespace() && !b"+-".contains(byte))
            .map(|byte| byte.to_ascii_uppercase()),
    );
    while symbols.pop_if(|last| *last == b'=').is_some() {}
    // Sites draw the symbols at random, so the bits past the last whole byte need not be zero.
    let mut base32 = data_encoding::BASE32_NOPAD.specification();
    base32.check_trailing_bits = false;
    let key = base32
        .encoding()?
        .decode(&symbols)
        .ok()
        .filter(|key| !key.is_empty());
    key.map(Zeroizing::new)
        .context("the secret is not base32 (A to Z and 2 to 7), or is cut short; copy it again")
}

#[cfg(test)]
mod tests;
