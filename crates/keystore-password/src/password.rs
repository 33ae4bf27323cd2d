//! One password, in each of the spellings that may have made a wallet.

use std::fmt;
use std::io::{self, Read};

use subtle::ConstantTimeEq;
use unicode_normalization::UnicodeNormalization;
use zeroize::Zeroizing;

use crate::key_file::KEY_SIZE;
use crate::{Error, Result};

pub(crate) const MAX_PASSWORD: usize = 1024;

/// Room for the longest password as UTF-16, with its mark and line end.
pub(crate) const MAX_ENCODED: usize = 2 * MAX_PASSWORD + 16;

pub(crate) type Secret = Zeroizing<Vec<u8>>;

/// A password that is neither empty nor too long. It is wiped on drop.
#[derive(Clone)]
pub struct Password {
    clean: Secret,
    others: Vec<Secret>,
}

impl Password {
    /// A password as it was typed, or given in an argument or a variable. Nothing is trimmed.
    pub fn new(typed: impl AsRef<[u8]>) -> Result<Self> {
        let typed = typed.as_ref();
        Self::spell(typed, std::str::from_utf8(typed).ok())
    }

    /// A password as a file or a program delivers it.
    ///
    /// Text, in UTF-8 or UTF-16, loses its byte-order mark and final line ends. Anything else is
    /// a key, and stays exactly as it is.
    pub fn from_content(content: impl AsRef<[u8]>) -> Result<Self> {
        let content = content.as_ref();
        let decoded = decode_utf16(content);
        let text = match &decoded {
            Some(text) => Some(text.as_str()),
            None => std::str::from_utf8(content).ok(),
        };
        Self::spell(content, text.filter(|text| is_text(text)).map(trim))
    }

    /// The form to protect a new slot with: NFC, if the password is text.
    pub fn expose(&self) -> &[u8] {
        &self.clean
    }

    /// The forms to try on an existing wallet, likeliest first. Other tools use the exact bytes.
    pub fn spellings(&self) -> impl Iterator<Item = &[u8]> {
        std::iter::once(&self.clean)
            .chain(&self.others)
            .map(|spelling| spelling.as_slice())
    }

    fn spell(exact: &[u8], text: Option<&str>) -> Result<Self> {
        if exact.len() > MAX_ENCODED {
            return Err(Error::TooLong);
        }
        let copy = |bytes: &[u8]| Zeroizing::new(bytes.to_vec());
        let (clean, others) = match text {
            Some(text) => (
                encode(text.nfc()),
                vec![copy(exact), copy(text.as_bytes()), encode(text.nfd())],
            ),
            None => (copy(exact), Vec::new()),
        };
        if clean.is_empty() {
            return Err(Error::Empty);
        }
        if clean.len() > MAX_PASSWORD {
            return Err(Error::TooLong);
        }
        let mut password = Self {
            clean,
            others: Vec::new(),
        };
        for other in others {
            if other.len() <= MAX_PASSWORD && password.spellings().all(|known| known != *other) {
                password.others.push(other);
            }
        }
        Ok(password)
    }
}

impl PartialEq for Password {
    fn eq(&self, other: &Self) -> bool {
        self.clean.ct_eq(&other.clean).into()
    }
}

impl Eq for Password {}

impl fmt::Debug for Password {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Password(..)")
    }
}

/// Reads to the end, or to one byte more than any password takes, without growing the buffer:
/// growth would leave copies behind.
pub(crate) fn read_content(mut reader: impl Read) -> io::Result<Secret> {
    let mut content = Zeroizing::new(vec![0; MAX_ENCODED + 1]);
    let mut filled = 0;
    while filled < content.len() {
        match reader.read(&mut content[filled..]) {
            Ok(0) => break,
            Ok(count) => filled += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    content.truncate(filled);
    Ok(content)
}

fn encode(characters: impl Iterator<Item = char> + Clone) -> Secret {
    let mut text = String::with_capacity(characters.clone().map(char::len_utf8).sum());
    text.extend(characters);
    Zeroizing::new(text.into_bytes())
}

fn is_text(text: &str) -> bool {
    text.chars()
        .all(|character| !character.is_control() || matches!(character, '\t' | '\r' | '\n'))
}

fn trim(text: &str) -> &str {
    text.strip_prefix('\u{feff}')
        .unwrap_or(text)
        .trim_end_matches(['\r', '\n'])
}

pub(crate) fn decode_utf16(content: &[u8]) -> Option<Zeroizing<String>> {
    let (pairs, []) = content.as_chunks::<2>() else {
        return None;
    };
    let zeros = |side: usize| pairs.iter().filter(|pair| pair[side] == 0).count();
    // One random key in 32,768 starts like a byte-order mark. Its other bytes give it away.
    if content.len() == KEY_SIZE && zeros(0).max(zeros(1)) < pairs.len() / 8 {
        return None;
    }
    let unit: fn([u8; 2]) -> u16 = match pairs.first()? {
        [0xff, 0xfe] => u16::from_le_bytes,
        [0xfe, 0xff] => u16::from_be_bytes,
        _ if zeros(1) == pairs.len() => u16::from_le_bytes,
        _ if zeros(0) == pairs.len() => u16::from_be_bytes,
        _ => return None,
    };
    let mut text = Zeroizing::new(String::with_capacity(3 * pairs.len()));
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(character.ok()?);
    }
    Some(text)
}
