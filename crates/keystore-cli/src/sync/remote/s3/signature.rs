//! Signature Version 4, in the `Authorization` header.

use data_encoding::HEXLOWER;
use hmac::{Hmac, KeyInit, Mac};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use super::account::Account;
use crate::terminal::time::utc;

const ALGORITHM: &str = "AWS4-HMAC-SHA256";
const IN_QUERY: &AsciiSet = &(NON_ALPHANUMERIC.remove(b'-').remove(b'.'))
    .remove(b'_')
    .remove(b'~');
const IN_PATH: &AsciiSet = &IN_QUERY.remove(b'/');

pub(super) struct Signed {
    pub url: String,
    pub headers: Vec<(&'static str, String)>,
}

/// An empty `key` means the bucket. Without a `body` to sign, the connection must protect it.
pub(super) fn sign(
    account: &Account,
    method: &str,
    key: &str,
    query: &[(&str, &str)],
    body: Option<&[u8]>,
    now: u64,
) -> Signed {
    let (endpoint, credentials) = (&account.endpoint, &account.credentials);
    let mut path = endpoint.path.clone();
    if !key.is_empty() || path.is_empty() {
        path = format!("{path}/{}", utf8_percent_encode(key, IN_PATH));
    }
    let pair = |&(name, value)| format!("{name}={}", utf8_percent_encode(value, IN_QUERY));
    let mut pairs: Vec<String> = query.iter().map(pair).collect();
    pairs.sort();
    let query = pairs.join("&");

    let time = utc(now).replace(['-', ':'], "").replace(' ', "T") + "Z";
    let payload = body.map_or("UNSIGNED-PAYLOAD".into(), digest);
    // In the order of their names.
    let mut headers = vec![
        ("host", endpoint.host.clone()),
        ("x-amz-content-sha256", payload.clone()),
        ("x-amz-date", time.clone()),
    ];
    if let Some(token) = &credentials.token {
        headers.push(("x-amz-security-token", token.to_string()));
    }
    let names: Vec<_> = headers.iter().map(|header| header.0).collect();
    let names = names.join(";");
    let lines: String = (headers
        .iter()
        .map(|(name, value)| format!("{name}:{value}\n")))
    .collect();
    let request = format!("{method}\n{path}\n{query}\n{lines}\n{names}\n{payload}");

    let scope = format!("{time:.8}/{}/s3/aws4_request", account.region);
    let text = format!(
        "{ALGORITHM}\n{time}\n{scope}\n{}",
        digest(request.as_bytes())
    );
    let first = Zeroizing::new([b"AWS4", credentials.secret.as_bytes()].concat());
    let signature = (scope.split('/').chain([text.as_str()])).fold(first, authenticate);
    let authorization = format!(
        "{ALGORITHM} Credential={}/{scope}, SignedHeaders={names}, Signature={}",
        *credentials.id,
        HEXLOWER.encode(&signature)
    );
    headers.push(("authorization", authorization));
    let mark = if query.is_empty() { "" } else { "?" };
    let url = format!("{}{path}{mark}{query}", endpoint.origin());
    Signed { url, headers }
}

fn digest(bytes: &[u8]) -> String {
    HEXLOWER.encode(&Sha256::digest(bytes))
}

fn authenticate(key: Zeroizing<Vec<u8>>, text: &str) -> Zeroizing<Vec<u8>> {
    let mac = Hmac::<Sha256>::new_from_slice(&key).expect("HMAC takes a key of any length");
    Zeroizing::new(mac.chain_update(text).finalize().into_bytes().to_vec())
}
