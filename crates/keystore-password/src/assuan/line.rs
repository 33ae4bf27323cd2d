//! The syntax of one line.

use crate::password::Secret;

/// The most bytes in a line, without its line end.
pub(crate) const MAX_LINE: usize = 1000;

/// A line from a server.
#[derive(Debug, PartialEq)]
pub(crate) enum Reply<'a> {
    Ok,
    /// The code, without the part that names its source, and the text.
    Err(u16, &'a [u8]),
    Data(&'a [u8]),
    Status(&'a [u8]),
    Comment,
}

impl<'a> Reply<'a> {
    pub(crate) fn parse(line: &'a [u8]) -> Option<Self> {
        // Data keeps its leading spaces.
        if let Some(data) = line.strip_prefix(b"D ") {
            return Some(Self::Data(data));
        }
        match split_word(line) {
            (b"OK", _) => Some(Self::Ok),
            (b"S", status) => Some(Self::Status(status)),
            (b"ERR", rest) => {
                let (code, text) = split_word(rest);
                let code: u32 = str::from_utf8(code).ok()?.parse().ok()?;
                Some(Self::Err((code & 0xffff) as u16, text))
            }
            ([] | [b'#', ..], _) => Some(Self::Comment),
            _ => None,
        }
    }
}

/// The first word, and what follows the blanks after it.
pub(crate) fn split_word(line: &[u8]) -> (&[u8], &[u8]) {
    let end = line
        .iter()
        .position(u8::is_ascii_whitespace)
        .unwrap_or(line.len());
    let (word, rest) = line.split_at(end);
    (word, rest.trim_ascii_start())
}

/// Writes `%` and control characters as `%XX`, and stops before the result passes `limit` bytes.
pub(crate) fn escape(text: &str, limit: usize) -> String {
    let mut escaped = String::new();
    for character in text.chars() {
        let before = escaped.len();
        match character {
            '%' | '\0'..='\x1f' | '\x7f' => escaped += &format!("%{:02X}", u32::from(character)),
            _ => escaped.push(character),
        }
        if escaped.len() > limit {
            escaped.truncate(before);
            break;
        }
    }
    escaped
}

/// Undoes [`escape`]. A `%` that starts no escape stays.
pub(crate) fn unescape(escaped: &[u8]) -> Secret {
    let mut bytes = Secret::new(Vec::with_capacity(escaped.len()));
    bytes.extend(percent_encoding::percent_decode(escaped));
    bytes
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escaped_text_is_one_line_and_is_cut_between_characters() {
        assert_eq!(escape("5%\r\né", 99), "5%25%0D%0Aé");
        assert_eq!(*unescape(b"5%25%0d%0A%zz%"), b"5%\r\n%zz%");
        assert_eq!(escape("a\né", 3), "a");
        assert_eq!(escape("a\né", 5), "a%0A");
    }

    #[test]
    fn replies_are_told_apart() {
        assert_eq!(Reply::parse(b"D  pin "), Some(Reply::Data(b" pin ")));
        assert_eq!(
            Reply::parse(b"ERR 83886179 no"),
            Some(Reply::Err(99, b"no"))
        );
        assert_eq!(Reply::parse(b"OKAY"), None);
    }
}
