//! How the parts of an account are written in a URI.

use std::sync::LazyLock;

use anyhow::{Context, Result};
use data_encoding::{BASE32_NOPAD, Encoding};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use zeroize::Zeroizing;

use super::{after, parameters};

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'@');

/// How KeePassXC and the phone apps mark a Steam account.
pub(super) const STEAM: [(&str, &str); 2] = [("digits", "5"), ("encoder", "steam")];

fn escape(text: &str) -> Zeroizing<String> {
    utf8_percent_encode(text.trim(), ESCAPED).to_string().into()
}

fn label(issuer: &str, user: &str) -> String {
    match [issuer, user].map(|name| escape(name).to_string()) {
        [issuer, user] if issuer.is_empty() && user.is_empty() => "unnamed".into(),
        [issuer, user] if issuer.is_empty() || user.is_empty() => issuer + &user,
        names => names.join(":"),
    }
}

/// The URI of an account, whether we can make its codes or not. `kind` is such as `totp`, `hotp`
/// or `steam`. Options that are empty, or mean nothing to that kind, are left out.
pub(crate) fn compose(
    kind: &str,
    issuer: &str,
    user: &str,
    secret: &str,
    options: &[(&str, &str)],
) -> Zeroizing<String> {
    let (kind, unused, more): (_, &[_], &[_]) = match kind {
        "steam" => ("totp", &["counter", "digits"], &STEAM),
        "hotp" => (kind, &["period"], &[]),
        "totp" => (kind, &["counter"], &[]),
        _ => (kind, &[], &[]),
    };
    let secret = match decode_secret(secret) {
        Ok(key) => BASE32_NOPAD.encode(&key).into(),
        Err(_) => escape(secret),
    };
    let path = format!("otpauth://{}/{}", *escape(kind), label(issuer, user));
    let mut pieces = vec![Zeroizing::new(path + "?secret="), secret];
    let options = options.iter().filter(|(name, _)| !unused.contains(name));
    for (name, value) in [("issuer", issuer)].iter().chain(options).chain(more) {
        if !value.trim().is_empty() {
            pieces.extend([format!("&{name}=").into(), escape(value)]);
        }
    }
    let pieces: Vec<_> = pieces.iter().map(|piece| piece.as_str()).collect();
    pieces.concat().into()
}

/// The URI with these names in it, if it has none.
pub(super) fn with_label(uri: &str, issuer: &str, user: &str) -> Option<Zeroizing<String>> {
    if let Some(secret) = after(uri, "steam://") {
        return Some(compose("steam", issuer, user, secret, &[]));
    }
    let (path, query) = uri.split_once('?')?;
    let kind = after(path, "otpauth://")?.trim_end_matches('/');
    let has_issuer = parameters(query)
        .any(|(name, value)| name.eq_ignore_ascii_case("issuer") && !value.is_empty());
    if kind.contains('/') || has_issuer {
        return None;
    }
    let (label, issuer) = (label(issuer, user), escape(issuer));
    let name = if issuer.is_empty() { "" } else { "&issuer=" };
    let pieces = ["otpauth://", kind, "/", &label, "?", query, name, &issuer];
    Some(pieces.concat().into())
}

/// Base32 as sites show it: in any case, in groups, padded or not.
pub(super) fn decode_secret(text: &str) -> Result<Zeroizing<Vec<u8>>> {
    // Sites draw the symbols at random, so the bits past the last whole byte need not be zero.
    static BASE32: LazyLock<Option<Encoding>> = LazyLock::new(|| {
        let mut base32 = BASE32_NOPAD.specification();
        base32.check_trailing_bits = false;
        base32.encoding().ok()
    });
    let mut symbols = Zeroizing::new(Vec::with_capacity(text.len()));
    symbols.extend(
        percent_decode_str(text)
            .filter(|byte| !byte.is_ascii_whitespace() && !b"+-".contains(byte))
            .map(|byte| byte.to_ascii_uppercase()),
    );
    while symbols.pop_if(|last| *last == b'=').is_some() {}
    // At these lengths the last symbol completes no byte.
    if matches!(symbols.len() % 8, 1 | 3 | 6) {
        symbols.pop_if(|last| matches!(last, b'A'..=b'Z' | b'2'..=b'7'));
    }
    let key = BASE32.as_ref().and_then(|it| it.decode(&symbols).ok());
    (key.filter(|key| !key.is_empty()).map(Zeroizing::new))
        .context("the secret is not base32 (A to Z and 2 to 7), or is cut short; copy it again")
}
