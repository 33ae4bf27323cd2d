//! Files of keys, as editors and shells save them.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use zeroize::Zeroizing;

use crate::password::{Secret, decode_utf16};

/// Reads to the end without growing the buffer, which would leave copies behind.
pub(super) fn read_limited(reader: impl Read, limit: usize) -> io::Result<Secret> {
    let mut content = Zeroizing::new(Vec::with_capacity(limit + 64));
    if reader.take(limit as u64 + 1).read_to_end(&mut content)? > limit {
        let kib = limit / 1024;
        return Err(io::Error::other(format!(
            "it is longer than the limit of {kib} KiB"
        )));
    }
    Ok(content)
}

pub(super) fn read_file(path: &Path, limit: usize) -> io::Result<Secret> {
    read_limited(File::open(path)?, limit)
}

/// Each line trimmed, and ended by a line feed. Keys are ASCII, so other bytes may be in any encoding.
pub(super) fn clean(content: &[u8]) -> Zeroizing<String> {
    let text = decode_utf16(content)
        .unwrap_or_else(|| Zeroizing::new(String::from_utf8_lossy(content).into_owned()));
    let mut clean = Zeroizing::new(String::with_capacity(text.len() + 1));
    for line in text.lines().flat_map(|line| line.split('\r')) {
        let is_padding = |it: char| it.is_whitespace() || matches!(it, '\u{feff}' | '\u{200b}');
        clean.push_str(line.trim_matches(is_padding));
        clean.push('\n');
    }
    clean
}

/// Whether a text may hold a secret key, and so must never be quoted.
pub(super) fn is_secret(text: &str) -> bool {
    let marks = ["AGE-SECRET-KEY-", "AGE-PLUGIN-", "PRIVATE KEY-----"];
    marks.iter().any(|mark| text.contains(mark))
}

/// Takes one of the strings that SSH keys are made of.
pub(super) fn ssh_string<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = u32::from_be_bytes(*bytes.split_off(..4)?.first_chunk()?);
    bytes.split_off(..length as usize)
}
