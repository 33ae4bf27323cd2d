//! The public keys that age encrypts to.

use std::ffi::OsStr;
use std::{fmt, io};

use data_encoding::BASE64;

use super::text::{self, is_secret, ssh_string};
use super::{Error, Result};
use crate::error::shown;

const MAX_FILE: usize = 1 << 20;
const MAX_NAME: usize = 4096;
const BECH32: &str = "qpzry9x8gf2tvdw0s3jn54khce6mua7l";

const NO_KEY: &str = "is not an age recipient or an SSH public key";
const SECRET: &str =
    "is a secret key; give its public one, as 'age-keygen -y' prints it or a .pub file holds it";

/// A public key, and the comment that came with it. Two are equal if their keys are.
#[derive(Clone, Debug, Eq)]
pub struct Recipient {
    name: String,
    key_length: usize,
}

impl Recipient {
    /// One key, as a line of a recipients file or of `authorized_keys` has it.
    pub fn parse(line: &str) -> Result<Self> {
        Self::of_line(line).map_err(|fault| Error::Invalid {
            what: "the recipient".into(),
            fault,
        })
    }

    /// The key that `argument` is, or else those in the file that it names.
    pub fn named(argument: &OsStr) -> Result<Vec<Self>> {
        let line = argument.to_string_lossy();
        let invalid = |what, fault| Error::Invalid { what, fault };
        let fault = match Self::of_line(&line) {
            Ok(recipient) => return Ok(vec![recipient]),
            Err(SECRET) => return Err(invalid("the recipient".into(), SECRET)),
            Err(NO_KEY) => "is not an age recipient, an SSH public key or a file of them",
            Err(fault) => fault,
        };
        let name = format!("'{}'", shown(argument));
        let content =
            text::read_file(argument.as_ref(), MAX_FILE).map_err(|cause| match cause.kind() {
                io::ErrorKind::NotFound | io::ErrorKind::InvalidFilename => {
                    invalid(name.clone(), fault)
                }
                _ => Error::Io {
                    action: format!("read the recipients in {name}"),
                    cause,
                },
            })?;
        match Self::all_in(&content) {
            Ok(all) if all.is_empty() => Err(invalid(name, "holds no recipient")),
            Ok(all) => Ok(all),
            Err((line, fault)) => Err(invalid(format!("line {line} of {name}"), fault)),
        }
    }

    /// A line that is skipped would leave a member out, so each must be a key or a comment.
    pub(super) fn all_in(content: &[u8]) -> Result<Vec<Self>, (usize, &'static str)> {
        let text = text::clean(content);
        let lines = (1..).zip(text.lines());
        let lines = lines.filter(|(_, line)| !line.is_empty() && !line.starts_with('#'));
        (lines.map(|(number, line)| Self::of_line(line).map_err(|fault| (number, fault)))).collect()
    }

    pub(super) fn of_line(line: &str) -> Result<Self, &'static str> {
        if is_secret(line) {
            return Err(SECRET);
        }
        let words: Vec<&str> = line.split_whitespace().collect();
        // In `authorized_keys`, options may come first.
        let ssh = (words.windows(2)).position(|pair| is_ssh_key(pair[0], pair[1]));
        let (key, comment) = match (words.first(), ssh) {
            (Some(first), _) if is_age_key(first) => words.split_at(1),
            (_, Some(at)) if ["ssh-ed25519", "ssh-rsa"].contains(&words[at]) => {
                words[at..].split_at(2)
            }
            (_, Some(_)) => {
                return Err("is a kind of SSH key that age cannot use; it takes Ed25519 and RSA");
            }
            _ => return Err(NO_KEY),
        };
        let has_second_key = comment.iter().any(|word| is_age_key(word))
            || comment.windows(2).any(|pair| is_ssh_key(pair[0], pair[1]));
        if has_second_key {
            return Err("holds several keys; give each by itself");
        }
        let comment = comment.iter().skip_while(|word| **word == "#");
        let words: Vec<&str> = key.iter().chain(comment).copied().collect();
        let name = shown(words.join(" "));
        if name.len() > MAX_NAME {
            return Err("is longer than the limit of 4096 bytes");
        }
        Ok(Self {
            name,
            key_length: key.join(" ").len(),
        })
    }

    /// As age takes it.
    pub fn key(&self) -> &str {
        &self.name[..self.key_length]
    }

    /// The key, then its comment. It [parses](Self::parse) to the same again.
    pub fn name(&self) -> &str {
        &self.name
    }

    pub(super) fn is_ssh(&self) -> bool {
        self.name.starts_with("ssh-")
    }

    /// What stands between `age1` and the last `1`. Newer programs know a few of these themselves.
    pub(super) fn plugin(&self) -> Option<&str> {
        Some(self.key().strip_prefix("age1")?.rsplit_once('1')?.0)
    }
}

/// Its checksum is left to age. A plugin's name becomes part of a program's, so it has no slash.
fn is_age_key(word: &str) -> bool {
    let is_plain = |it: char| matches!(it, 'a'..='z' | '0'..='9' | '+' | '-' | '.' | '_');
    word.starts_with("age1")
        && word.chars().all(is_plain)
        && (word.rsplit_once('1'))
            .is_some_and(|(_, data)| data.len() >= 6 && data.chars().all(|it| BECH32.contains(it)))
}

fn is_ssh_key(kind: &str, encoded: &str) -> bool {
    (BASE64.decode(encoded.as_bytes()))
        .is_ok_and(|key| ssh_string(&mut &key[..]) == Some(kind.as_bytes()))
}

impl PartialEq for Recipient {
    fn eq(&self, other: &Self) -> bool {
        self.key() == other.key()
    }
}

impl fmt::Display for Recipient {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SSH: &str = "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAAQA=";

    #[test]
    fn files_read_as_people_save_them() {
        let text = format!(
            "\u{feff}# team\r\n\r\n age1qqqqqq # ops \r\nno-pty,from=\"a b\" {SSH} me@host\r"
        );
        let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for content in [text.as_bytes(), &utf16] {
            let all = Recipient::all_in(content).unwrap();
            let names: Vec<_> = all.iter().map(Recipient::name).collect();
            assert_eq!(names, ["age1qqqqqq ops", &format!("{SSH} me@host")]);
            assert_eq!(all[1].key(), SSH);
        }
    }

    #[test]
    fn only_one_plain_key_is_a_recipient() {
        let plugin = Recipient::parse("age1fido2-hmac1qqqqqq").unwrap();
        assert_eq!(plugin.plugin(), Some("fido2-hmac"));
        for line in [
            "age1../../x1qqqqqq",
            "--output=x",
            "age1team.txt",
            "ssh-rsa AAAA",
            "age1qqqqqq age1pppppp",
        ] {
            assert!(Recipient::parse(line).is_err(), "{line}");
        }
    }
}
