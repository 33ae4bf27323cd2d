//! The agent's commands, and the errors that it answers with.

use std::time::Duration;

use super::{CacheId, Lifetime};
use crate::assuan::{MAX_LINE, split_word};

/// In hexadecimal digits. The longest `PUT_KEYS` still fits in a line.
pub(super) const MAX_KEYS: usize = 880;

#[derive(Debug, PartialEq)]
pub(crate) enum Request<'a> {
    /// A blank line or a comment, which gets no answer.
    Nothing,
    Nop,
    Reset,
    Help,
    Bye,
    Version,
    Pid,
    Reload,
    Kill,
    List,
    /// The label for the next `Put`, still escaped.
    Describe(&'a [u8]),
    /// The keys stay in hexadecimal, in the locked buffer that they arrived in.
    Put(CacheId, Lifetime, &'a [u8]),
    Get(CacheId),
    Clear(CacheId),
}

/// Each is the `libgpg-error` code of that meaning.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Refusal {
    NoData = 58,
    LineTooLong = 263,
    UnknownCommand = 275,
    BadParameter = 280,
    NoLockedMemory = 1 << 15 | 86,
}

pub(super) const HELP: &str = "\
# GETINFO version|pid
# SETDESC <label>
# PUT_KEYS <id> <idle seconds> <most seconds> <hex>
# GET_KEYS <id>
# CLEAR_KEYS <id>
# KEYINFO
# RELOADAGENT
# KILLAGENT
# RESET
# NOP
# BYE
";

impl<'a> Request<'a> {
    pub(crate) fn parse(line: &'a [u8]) -> Result<Self, Refusal> {
        if line.len() > MAX_LINE {
            return Err(Refusal::LineTooLong);
        }
        let (command, rest) = split_word(line.trim_ascii());
        // Compared in place: a stray line may be a secret, and must not be copied to the heap.
        let is = |name: &str| command.eq_ignore_ascii_case(name.as_bytes());
        let id = || CacheId::parse(rest);
        let request = match rest {
            _ if command.is_empty() || command.starts_with(b"#") => Some(Self::Nothing),
            _ if is("NOP") || is("OPTION") => Some(Self::Nop),
            _ if is("RESET") => Some(Self::Reset),
            _ if is("HELP") => Some(Self::Help),
            _ if is("BYE") => Some(Self::Bye),
            _ if is("RELOADAGENT") => Some(Self::Reload),
            _ if is("KILLAGENT") => Some(Self::Kill),
            _ if is("KEYINFO") => Some(Self::List),
            b"version" if is("GETINFO") => Some(Self::Version),
            b"pid" if is("GETINFO") => Some(Self::Pid),
            _ if is("GETINFO") => None,
            _ if is("SETDESC") => Some(Self::Describe(rest)),
            _ if is("PUT_KEYS") => parse_put(rest),
            _ if is("GET_KEYS") => id().map(Self::Get),
            _ if is("CLEAR_KEYS") => id().map(Self::Clear),
            _ => return Err(Refusal::UnknownCommand),
        };
        request.ok_or(Refusal::BadParameter)
    }

    /// The line in two parts, of which only the second may be secret.
    pub(crate) fn parts(&self) -> (String, &'a [u8]) {
        let head = match self {
            Self::Nothing => "#",
            Self::Nop => "NOP",
            Self::Reset => "RESET",
            Self::Help => "HELP",
            Self::Bye => "BYE",
            Self::Version => "GETINFO version",
            Self::Pid => "GETINFO pid",
            Self::Reload => "RELOADAGENT",
            Self::Kill => "KILLAGENT",
            Self::List => "KEYINFO",
            Self::Get(id) => &format!("GET_KEYS {id}"),
            Self::Clear(id) => &format!("CLEAR_KEYS {id}"),
            Self::Describe(label) => return ("SETDESC ".into(), label),
            Self::Put(id, lifetime, keys) => {
                let (idle, most) = (lifetime.idle.as_secs(), lifetime.most.as_secs());
                return (format!("PUT_KEYS {id} {idle} {most} "), keys);
            }
        };
        (head.to_owned(), &[])
    }
}

fn parse_put(arguments: &[u8]) -> Option<Request<'_>> {
    let seconds = |word: &[u8]| {
        let count: u32 = str::from_utf8(word).ok()?.parse().ok()?;
        (count > 0).then(|| Duration::from_secs(count.into()))
    };
    let (id, rest) = split_word(arguments);
    let (idle, rest) = split_word(rest);
    let (most, keys) = split_word(rest);
    let is_hex = keys.len().is_multiple_of(2) && keys.iter().all(u8::is_ascii_hexdigit);
    if !is_hex || !(1..=MAX_KEYS).contains(&keys.len()) {
        return None;
    }
    Some(Request::Put(
        CacheId::parse(id)?,
        Lifetime::new(seconds(idle)?, seconds(most)?),
        keys,
    ))
}

impl Refusal {
    /// The error source that `libgpg-error` leaves to other programs.
    const SOURCE: u32 = 32 << 24;

    pub(super) fn line(self) -> String {
        let text = match self {
            Self::NoData => "No data",
            Self::LineTooLong => "Line too long",
            Self::UnknownCommand => "Unknown command",
            Self::BadParameter => "Invalid parameter",
            Self::NoLockedMemory => "Cannot lock memory; raise 'ulimit -l'",
        };
        format!("ERR {} {text}\n", Self::SOURCE | self as u32)
    }
}
