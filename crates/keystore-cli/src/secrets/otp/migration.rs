//! Google Authenticator's export: a protocol buffer in base64, inside a URI.

use anyhow::{Context, Result, anyhow, ensure};
use zeroize::Zeroizing;

use super::{Found, after, parameters};

pub(crate) struct Export {
    pub(crate) found: Found,
    /// How many QR codes the whole export takes.
    pub(crate) parts: u64,
}

enum Field<'a> {
    Number(u64),
    Bytes(&'a [u8]),
}

pub(crate) fn is_export(uri: &str) -> bool {
    after(uri.trim_start(), "otpauth-migration:").is_some()
}

pub(crate) fn parse(uri: &str) -> Result<Export> {
    decode_data(uri.trim())
        .and_then(|payload| parse_payload(&payload))
        .map_err(|cause| anyhow!("invalid otpauth-migration URI: {cause}"))
}

fn decode_data(uri: &str) -> Result<Zeroizing<Vec<u8>>> {
    let query = uri.split_once('?').map_or("", |(_, query)| query);
    let (_, data) = parameters(query)
        .find(|(name, _)| *name == "data")
        .context("missing 'data'")?;
    let mut symbols = Zeroizing::new(Vec::with_capacity(data.len()));
    // Scanners leave the text encoded, decode it as a form, or use the URL alphabet.
    symbols.extend(
        percent_encoding::percent_decode_str(data).filter_map(|byte| match byte {
            b' ' | b'-' => Some(b'+'),
            b'_' => Some(b'/'),
            b'=' => None,
            other => Some(other),
        }),
    );
    let payload = data_encoding::BASE64_NOPAD.decode(&symbols).ok();
    payload
        .map(Zeroizing::new)
        .context("'data' is not base64, or is cut short")
}

pub(crate) fn parse_payload(payload: &[u8]) -> Result<Export> {
    let mut export = Export {
        found: Found::default(),
        parts: 1,
    };
    for field in fields(payload)? {
        match field {
            (1, Field::Bytes(message)) => export.found.extend(account(message)?),
            (3, Field::Number(parts)) => export.parts = parts,
            _ => {}
        }
    }
    let Found { accounts, unusable } = &export.found;
    ensure!(accounts.len() + unusable.len() > 0, "it holds no account");
    Ok(export)
}

fn account(message: &[u8]) -> Result<Found> {
    let mut secret = Zeroizing::new(String::new());
    let (mut name, mut issuer) = Default::default();
    let (mut algorithm, mut digits, mut kind, mut counter) = (0, 0, 0, 0);
    for field in fields(message)? {
        match field {
            (1, Field::Bytes(key)) => secret = data_encoding::BASE32_NOPAD.encode(key).into(),
            (2, Field::Bytes(text)) => name = String::from_utf8_lossy(text),
            (3, Field::Bytes(text)) => issuer = String::from_utf8_lossy(text),
            (4, Field::Number(number)) => algorithm = number,
            (5, Field::Number(number)) => digits = number,
            (6, Field::Number(number)) => kind = number,
            (7, Field::Number(number)) => counter = number,
            _ => {}
        }
    }
    // What a number means that is not listed here is unknown, but it is kept.
    let name_of = |number: u64, names: &[&str]| {
        let known = usize::try_from(number).ok().and_then(|at| names.get(at));
        known.map_or_else(|| format!("unknown-{number}"), |name| (*name).to_owned())
    };
    let algorithm = name_of(algorithm, &["", "", "SHA256", "SHA512", "MD5"]);
    let digits = name_of(digits, &["", "", "8"]);
    let kind = name_of(kind, &["totp", "hotp", "totp"]);
    // The app stores the last counter that it used.
    let counter = (u128::from(counter) + 1).to_string();
    let (issuer, user) = match name.split_once(':') {
        Some((named, user)) if issuer.is_empty() || named == issuer => (named, user),
        _ => (&*issuer, &*name),
    };
    let options = [
        ("algorithm", algorithm.as_str()),
        ("digits", &digits),
        ("counter", &counter),
    ];
    Ok(Found::of_parts(&kind, issuer, user, &secret, &options))
}

fn fields(mut message: &[u8]) -> Result<Vec<(u64, Field<'_>)>> {
    let mut fields = Vec::new();
    while !message.is_empty() {
        fields.push(next_field(&mut message).context("'data' is damaged or cut short")?);
    }
    Ok(fields)
}

fn next_field<'a>(input: &mut &'a [u8]) -> Option<(u64, Field<'a>)> {
    let tag = varint(input)?;
    let length = match tag & 7 {
        0 => return Some((tag >> 3, Field::Number(varint(input)?))),
        1 => 8,
        2 => usize::try_from(varint(input)?).ok()?,
        5 => 4,
        _ => return None,
    };
    Some((tag >> 3, Field::Bytes(input.split_off(..length)?)))
}

fn varint(input: &mut &[u8]) -> Option<u64> {
    let mut number = 0;
    for shift in (0..64).step_by(7) {
        let byte = input.split_off_first()?;
        number |= u64::from(byte & 0x7f) << shift;
        if byte & 0x80 == 0 {
            return Some(number);
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOTP: &[u8] = b"\x0a\x2e\x0a\x1412345678901234567890\x12\x07Bank:me\x1a\x04Bank\x20\x02\x28\x02\x30\x01\x38\x81\x01";

    #[test]
    fn every_parameter_reaches_the_uri() {
        let export = parse_payload(&[HOTP, b"\x10\x01\x18\x03"].concat()).unwrap();
        assert_eq!(export.parts, 3);
        assert_eq!(
            export.found.accounts[0].uri(),
            "otpauth://hotp/Bank:me?secret=GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ&issuer=Bank&algorithm=SHA256&digits=8&counter=130"
        );
    }

    #[test]
    fn a_payload_cut_anywhere_is_refused() {
        assert!((0..HOTP.len()).all(|length| parse_payload(&HOTP[..length]).is_err()));
    }
}
