//! Shows names and paths without letting them drive the terminal.

use std::fmt::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// `name` on one line, with control characters and bytes that are not UTF-8 spelled out.
pub(crate) fn escape(name: impl AsRef<[u8]>) -> String {
    let name = name.as_ref();
    let mut text = String::with_capacity(name.len());
    for chunk in name.utf8_chunks() {
        for character in chunk.valid().chars() {
            // Writing to a `String` cannot fail.
            let _ = match character {
                '\n' | '\r' | '\t' => write!(text, "{}", character.escape_default()),
                c if c.is_ascii_control() => write!(text, "\\x{:02x}", u32::from(c)),
                c if is_control(c) => write!(text, "{}", c.escape_unicode()),
                c => text.write_char(c),
            };
        }
        for byte in chunk.invalid() {
            let _ = write!(text, "\\x{byte:02x}");
        }
    }
    text
}

/// [`escape`] for a path or an argument.
pub(crate) fn escape_path(path: impl AsRef<Path>) -> String {
    escape(path.as_ref().as_os_str().as_bytes())
}

/// Also true of the characters that break a line or reorder the text around them.
pub(crate) fn is_control(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

#[cfg(test)]
mod tests {
    use super::escape;

    #[test]
    fn only_what_a_terminal_would_act_on_is_spelled_out() {
        assert_eq!(escape("café 日本 a\\b"), "café 日本 a\\b");
        assert_eq!(escape(b"a\n\x1b[2J\x7f\xff"), r"a\n\x1b[2J\x7f\xff");
        assert_eq!(escape("\u{9b}\u{202e}"), r"\u{9b}\u{202e}");
    }
}
