//! Our own records, which are entries under `.akt/`.
//!
//! An attribute record is an empty entry whose *name* holds everything, so that it costs no data
//! block and is known as soon as the directory is read.

use std::io::Write;

use smallvec::SmallVec;

use super::page::Name;
use crate::metadata::Attributes;

/// No new name from a caller may start with this.
pub(crate) const RESERVED: &[u8] = b".akt/";

/// Values that were unlinked while a program had them open.
pub(crate) const DETACHED: &[u8] = b".akt/unlinked/";

pub(crate) const ATTRIBUTES: &[u8] = b".akt/attr/";

/// Records that sync keeps in the wallet.
pub(crate) const SYNC: &[u8] = b".akt/sync/";

/// The state of the entry that a record describes. The record is void once that differs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Subject {
    pub id: u32,
    kind: u16,
    updated: u64,
    size: u64,
}

impl From<Name<'_>> for Subject {
    fn from(
        Name {
            id,
            kind,
            updated,
            size,
            ..
        }: Name<'_>,
    ) -> Self {
        Self {
            id,
            kind,
            updated,
            size,
        }
    }
}

pub(crate) fn encode(subject: Subject, attributes: Attributes) -> SmallVec<[u8; 128]> {
    let Subject {
        id,
        kind,
        updated,
        size,
    } = subject;
    let Attributes {
        mode,
        seconds,
        nanoseconds,
        symlink,
    } = attributes;
    let (seconds, link) = (seconds as u64, u8::from(symlink));
    let (mut name, mut fields) = (
        SmallVec::from_slice(ATTRIBUTES),
        std::io::Cursor::new([0; 118]),
    );
    // Eight numbers of at most 16 digits, most of them shorter by their types, always fit.
    let _ = write!(
        fields,
        "{id:x}.{kind:x}.{updated:x}.{size:x}.{mode:x}.{seconds:x}.{nanoseconds:x}.{link:x}"
    );
    name.extend_from_slice(&fields.get_ref()[..fields.position() as usize]);
    name
}

pub(crate) fn decode(name: &[u8]) -> Option<(Subject, Attributes)> {
    let mut fields = str::from_utf8(name.strip_prefix(ATTRIBUTES)?)
        .ok()?
        .split('.');
    let mut next = |largest: u64| {
        u64::from_str_radix(fields.next()?, 16)
            .ok()
            .filter(|it| *it <= largest)
    };
    let subject = Subject {
        id: next(u32::MAX.into())? as u32,
        kind: next(u16::MAX.into())? as u16,
        updated: next(u64::MAX)?,
        size: next(u64::MAX)?,
    };
    let attributes = Attributes {
        mode: next(0o7777)? as u32,
        seconds: next(u64::MAX)? as i64,
        nanoseconds: next(999_999_999)? as u32,
        symlink: next(1)? == 1,
    };
    fields.next().is_none().then_some((subject, attributes))
}
