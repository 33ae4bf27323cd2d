//! Text as people save it. This is the one place where an imported file is decoded.

use anyhow::{Context, Result, bail, ensure};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use zeroize::Zeroizing;

use crate::secrets::login::Secret;

pub(crate) struct Decoded {
    pub(crate) text: Secret,
    /// The first line that was read as Windows-1252 only because it is not UTF-8.
    pub(crate) guessed_at: Option<usize>,
}

/// A byte-order mark wins over `stated`. Line ends become LF when the whole file agrees on them;
/// otherwise a CR may be part of a value, and stays.
pub(crate) fn decode(
    mut bytes: Zeroizing<Vec<u8>>,
    stated: Option<&'static Encoding>,
) -> Result<Decoded> {
    let utf32 = bytes.starts_with(b"\xff\xfe\0\0") || bytes.starts_with(b"\0\0\xfe\xff");
    ensure!(!utf32, "the file is UTF-32; save it as UTF-8");
    let mut guessed_at = None;
    let encoding = match Encoding::for_bom(&bytes)
        .map(|(marked, _)| marked)
        .or(stated)
        .or(bare_utf16(&bytes))
        .or_else(|| declared(&bytes))
    {
        Some(encoding) => encoding,
        None => {
            guessed_at = legacy_line(&bytes)?;
            guessed_at.map_or(UTF_8, |_| WINDOWS_1252)
        }
    };
    let mut text: Secret = if encoding == UTF_8 && str::from_utf8(&bytes).is_ok() {
        // In place: an export can be as large as the wallet.
        String::from_utf8(std::mem::take(&mut bytes))?.into()
    } else {
        let text = encoding.decode_without_bom_handling_and_without_replacement(&bytes);
        let text = text.with_context(|| {
            format!(
                "the file is not valid {}; name its encoding with --encoding",
                encoding.name()
            )
        })?;
        text.into_owned().into()
    };
    let marks = text.len() - text.trim_start_matches('\u{feff}').len();
    text.drain(..marks);
    if let Some(at) = text.find('\0') {
        bail!(
            "line {}: a NUL byte, so this is neither text nor a file that akt knows; if it is encrypted, export it again without a password, and to keep it as it is use 'akt store'",
            line_at(text.as_bytes(), at)
        );
    }
    Ok(Decoded {
        text: unify_line_ends(text),
        guessed_at,
    })
}

/// The number of the line that holds byte `at`.
pub(crate) fn line_at(bytes: &[u8], at: usize) -> usize {
    1 + bytes.iter().take(at).filter(|&&byte| byte == b'\n').count()
}

/// Every format that we read starts with ASCII, which UTF-16 pairs with a zero byte.
fn bare_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    match bytes {
        [1..=127, 0, 1..=127, 0, ..] => Some(UTF_16LE),
        [0, 1..=127, 0, 1..=127, ..] => Some(UTF_16BE),
        _ => None,
    }
}

/// The code page that XML names. An editor that saves in another leaves the name as it was, so one
/// of Unicode's counts for nothing, and none counts in a file that is UTF-8.
fn declared(bytes: &[u8]) -> Option<&'static Encoding> {
    let declaration = bytes
        .strip_prefix(b"<?xml")?
        .split(|&it| it == b'>')
        .next()?;
    let (_, rest) = str::from_utf8(declaration).ok()?.split_once("encoding")?;
    let encoding = Encoding::for_label(rest.split(['"', '\'']).nth(1)?.as_bytes())?;
    (encoding.output_encoding() != UTF_8 && str::from_utf8(bytes).is_err()).then_some(encoding)
}

/// The first line that is not UTF-8. No one encoding reads a file that also has UTF-8 letters.
fn legacy_line(bytes: &[u8]) -> Result<Option<usize>> {
    let Err(error) = str::from_utf8(bytes) else {
        return Ok(None);
    };
    let line = line_at(bytes, error.valid_up_to());
    let is_mostly_utf8 = |line: &[u8]| {
        let letters = line
            .utf8_chunks()
            .flat_map(|chunk| chunk.valid().chars())
            .filter(|c| !c.is_ascii());
        letters.count() > line.utf8_chunks().map(|chunk| chunk.invalid().len()).sum()
    };
    let utf8_line = bytes.split(|&byte| byte == b'\n').position(is_mostly_utf8);
    if let Some(index) = utf8_line.filter(|_| !bytes.contains(&0)) {
        bail!(
            "line {line} has bytes that are not UTF-8, yet line {} has letters that are; save the file again in one encoding, or name it with --encoding",
            index + 1
        );
    }
    Ok(Some(line))
}

fn unify_line_ends(text: Secret) -> Secret {
    if !text.contains('\r') {
        text
    } else if !text.contains('\n') {
        text.replace('\r', "\n").into()
    } else if text.matches('\n').count() == text.matches("\r\n").count() {
        text.replace("\r\n", "\n").into()
    } else {
        text
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: &[u8]) -> Result<String> {
        Ok(decode(bytes.to_vec().into(), None)?.text.to_string())
    }

    #[test]
    fn a_lone_crlf_belongs_to_its_value() {
        assert_eq!(read(b"a\r\n\"b\r\nc\"\r\n").unwrap(), "a\n\"b\nc\"\n");
        assert_eq!(read(b"a\rb\r").unwrap(), "a\nb\n");
        assert_eq!(read(b"a\n\"b\r\nc\"\n").unwrap(), "a\n\"b\r\nc\"\n");
    }

    #[test]
    fn a_stated_code_page_is_used() {
        let decoded = decode(b"\xcf\xf0".to_vec().into(), Some(encoding_rs::WINDOWS_1251)).unwrap();
        assert_eq!((decoded.text.as_str(), decoded.guessed_at), ("Пр", None));
    }

    #[test]
    fn what_cannot_be_decoded_is_refused() {
        for (bytes, cause) in [
            (
                &b"\xc3\xa9\n\xe9"[..],
                "line 2 has bytes that are not UTF-8, yet line 1",
            ),
            (
                b"\xc3\xa9\xc3\xa9\xe9",
                "line 1 has bytes that are not UTF-8, yet line 1",
            ),
            (b"\xef\xbb\xbf\xe9", "not valid UTF-8"),
            (b"\xff\xfea\0b", "not valid UTF-16LE"),
            (b"\xff\xfe\0\0a\0\0\0", "UTF-32"),
            (b"abc\n\0", "line 2: a NUL byte"),
        ] {
            assert!(
                read(bytes).unwrap_err().to_string().contains(cause),
                "{cause}"
            );
        }
    }
}
