//! The ways in which KeePass, its plugins and its ports keep a one-time secret.

use data_encoding::{BASE32_NOPAD, BASE64, HEXUPPER_PERMISSIVE};
use percent_encoding::percent_decode_str;

use crate::exchange::batch::Bytes;
use crate::exchange::record::Record;
use crate::secrets::login::{Secret, secret};
use crate::secrets::otp::{self, Account};

/// The field of KeePassXC and the phone apps.
pub(super) const FIELD: &str = "otp";
/// KeePass's own count of the HOTP codes that it has shown.
pub(super) const COUNTER: &str = "HmacOtp-Counter";

/// Gives the record a `totp` for each secret among its fields. Only a URI moves: any other field
/// stays too, for the program that needs it.
pub(super) fn gather(record: &mut Record) {
    let is_whole = |(key, value): &(String, Secret)| key == FIELD && !is_kee_otp(value);
    if let Some(index) = record.others.iter().position(is_whole) {
        record.totps.push(record.others.remove(index).1);
    }
    let fields = Fields(record);
    let found = [
        fields.kee_otp(),
        fields.tray_totp(),
        fields.built_in("totp", "TimeOtp"),
        fields.built_in("hotp", "HmacOtp"),
    ];
    for uri in found.into_iter().flatten() {
        let account = Account::parse(&uri).ok();
        let is_known = |known: &Secret| {
            let known = otp::accounts_in_field(known, "any", "").unwrap_or_default();
            (known.iter().zip(&account)).any(|(known, account)| known.same_codes(account))
        };
        if !record.totps.iter().any(is_known) {
            record.totps.push(uri);
        }
    }
}

fn is_kee_otp(value: &str) -> bool {
    !otp::is_uri(value) && value.split('&').any(|pair| pair.starts_with("key="))
}

struct Fields<'a>(&'a Record);

impl Fields<'_> {
    fn get(&self, name: &str) -> Option<&str> {
        let (_, value) = self.0.others.iter().find(|(key, _)| key == name)?;
        Some(value)
    }

    fn uri(&self, kind: &str, secret: &str, options: &[(&str, &str)]) -> Secret {
        let Record {
            title, username, ..
        } = self.0;
        let issuer = if title.is_empty() { "KeePass" } else { title };
        otp::compose(kind, issuer, username, secret, options)
    }

    /// KeeOtp: `key=…&size=6&step=30`.
    fn kee_otp(&self) -> Option<Secret> {
        let query = self.get(FIELD).filter(|value| is_kee_otp(value))?;
        let get = |name: &str| {
            let mut pairs = query.split('&').filter_map(|pair| pair.split_once('='));
            let found = pairs.find(|(key, _)| key.eq_ignore_ascii_case(name));
            found.map_or("", |(_, value)| value)
        };
        let key = secret(&percent_decode_str(get("key")).decode_utf8_lossy());
        let options = [
            ("algorithm", get("otpHashMode")),
            ("digits", get("size")),
            ("period", get("step")),
            ("counter", get("counter")),
        ];
        let kind = match get("type").to_lowercase() {
            kind if kind.is_empty() => "totp".to_owned(),
            kind => kind,
        };
        Some(self.uri(&kind, &as_base32(&key, get("encoding")), &options))
    }

    /// Tray TOTP: the settings are `30;6`, or `30;S` for Steam.
    fn tray_totp(&self) -> Option<Secret> {
        let seed = self.get("TOTP Seed")?;
        let mut settings = self.get("TOTP Settings").unwrap_or_default().split(';');
        let (period, digits) = (settings.next()?, settings.next().unwrap_or_default());
        let kind = if digits == "S" { "steam" } else { "totp" };
        Some(self.uri(kind, seed, &[("digits", digits), ("period", period)]))
    }

    /// KeePass itself, which has a field for each setting.
    fn built_in(&self, kind: &str, prefix: &str) -> Option<Secret> {
        let get = |name: &str| self.get(&format!("{prefix}-{name}"));
        let secret = [
            ("Secret", "utf8"),
            ("Secret-Hex", "hex"),
            ("Secret-Base32", "base32"),
            ("Secret-Base64", "base64"),
        ]
        .into_iter()
        .find_map(|(name, encoding)| Some(as_base32(get(name)?, encoding)))?;
        let algorithm = get("Algorithm").unwrap_or_default();
        let options = [
            ("algorithm", algorithm.trim_start_matches("HMAC-")),
            ("digits", get("Length").unwrap_or_default()),
            ("period", get("Period").unwrap_or_default()),
            ("counter", get("Counter").unwrap_or_default()),
        ];
        Some(self.uri(kind, &secret, &options))
    }
}

/// Empty for a secret that is not what it claims to be, so that it gives a warning and no code.
fn as_base32(text: &str, encoding: &str) -> Secret {
    let digits = Secret::new(text.replace(char::is_whitespace, ""));
    let key = match encoding.to_lowercase().as_str() {
        "" | "base32" => return digits,
        "utf8" => Some(text.as_bytes().to_vec()),
        "hex" => HEXUPPER_PERMISSIVE.decode(digits.as_bytes()).ok(),
        "base64" => BASE64.decode(digits.as_bytes()).ok(),
        _ => None,
    };
    BASE32_NOPAD
        .encode(&Bytes::new(key.unwrap_or_default()))
        .into()
}
