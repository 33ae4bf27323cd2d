//! The text of a configuration file: lines of `name=value`, kept as they are across a change.

use anyhow::{Result, bail, ensure};
use encoding_rs::{Encoding, UTF_8};

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Properties {
    /// Each with its own line end, if it had one.
    lines: Vec<Vec<u8>>,
}

impl Properties {
    pub(crate) fn parse(bytes: &[u8]) -> Result<Self> {
        let decoded;
        let mut text = match Encoding::for_bom(bytes) {
            Some((encoding, _)) if encoding != UTF_8 => {
                let (text, malformed) = encoding.decode_with_bom_removal(bytes);
                ensure!(!malformed, "it is not valid UTF-16; save it as UTF-8");
                decoded = text;
                decoded.as_bytes()
            }
            _ => bytes,
        };
        while let Some(rest) = text.strip_prefix("\u{feff}".as_bytes()) {
            text = rest;
        }
        if text.contains(&0) || Encoding::for_bom(text).is_some() {
            bail!("it is not text in a known encoding; save it as UTF-8");
        }
        let end = if text.contains(&b'\n') { b'\n' } else { b'\r' };
        let lines = text
            .split_inclusive(|&byte| byte == end)
            .map(|line| match line {
                [start @ .., b'\r'] => [start, b"\n"].concat(),
                _ => line.to_vec(),
            });
        Ok(Self {
            lines: lines.collect(),
        })
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        self.lines.concat()
    }

    /// The line number and the value. Of several lines with one name, the last counts.
    pub(crate) fn get(&self, name: &str) -> Option<(usize, &[u8])> {
        let mut lines = self.lines.iter().enumerate().rev();
        lines.find_map(|(index, line)| Some((index + 1, value_in(line, name)?)))
    }

    pub(crate) fn set(&mut self, name: &str, value: &[u8]) -> Result<()> {
        let plain = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
        ensure!(
            !name.is_empty() && name.chars().all(plain),
            "the name of a setting holds only letters, digits, '-', '_' and '.'"
        );
        ensure!(
            !value.iter().any(|byte| b"\r\n\0".contains(byte)),
            "the value of a setting must be one line"
        );
        let crlf = self.lines.iter().any(|line| line.ends_with(b"\r\n"));
        let end: &[u8] = if crlf { b"\r\n" } else { b"\n" };
        if let Some(last) = self.lines.last_mut().filter(|line| !line.ends_with(b"\n")) {
            last.extend(end);
        }
        let new = [name.as_bytes(), b"=", value.trim_ascii(), end].concat();
        match (self.lines.iter_mut()).rfind(|line| value_in(line, name).is_some()) {
            Some(line) => *line = new,
            None => self.lines.push(new),
        }
        Ok(())
    }

    pub(crate) fn unset(&mut self, name: &str) {
        self.lines.retain(|line| value_in(line, name).is_none());
    }
}

/// A comment needs no rule of its own: no name starts with `#`.
fn value_in<'a>(line: &'a [u8], name: &str) -> Option<&'a [u8]> {
    let rest = trim(line).strip_prefix(name.as_bytes())?;
    Some(trim(trim(rest).strip_prefix(b"=")?))
}

/// Text from a web page has no-break spaces, which would make a setting vanish unnoticed.
fn trim(bytes: &[u8]) -> &[u8] {
    str::from_utf8(bytes).map_or(bytes.trim_ascii(), |text| text.trim().as_bytes())
}

/// What is accepted reads the same once it is written back, and takes a change.
#[cfg(feature = "fuzzing")]
pub fn fuzz(data: &[u8]) {
    let Ok(mut properties) = Properties::parse(data) else {
        return;
    };
    let reread = |properties: &Properties| Properties::parse(&properties.to_bytes()).unwrap();
    assert_eq!(reread(&properties), properties);
    properties.set("probe", b"value").unwrap();
    assert_eq!(reread(&properties).get("probe").unwrap().1, b"value");
    assert_eq!(reread(&properties).get("keys"), properties.get("keys"));
    properties.unset("probe");
    assert_eq!(properties.get("probe"), None);
}
