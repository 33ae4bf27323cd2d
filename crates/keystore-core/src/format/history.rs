//! The names under `.akt/history/`. Like an attribute record, a step is known from its name alone.

pub(crate) const HISTORY: &[u8] = b".akt/history/";

/// History is kept while this entry exists. Its value is the two limits.
pub(crate) const LIMITS: &[u8] = b".akt/history/limits";

/// Followed by a digest of what the latest change left, while that change can be undone.
pub(crate) const LATEST: &[u8] = b".akt/history/latest.";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Role {
    Added,
    /// This record and the next hold the value that the name had.
    Replaced,
    Removed,
    /// A renaming has a record for each name, since both might not fit in one.
    From,
    To,
}

const ROLES: [(Role, &str); 5] = [
    (Role::Added, "added"),
    (Role::Replaced, "replaced"),
    (Role::Removed, "removed"),
    (Role::From, "from"),
    (Role::To, "to"),
];

/// Records sort in the order in which they happened.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Record<'a> {
    /// One number for each commit.
    pub change: u64,
    pub step: u64,
    pub role: Role,
    pub time: u64,
    pub name: &'a [u8],
}

impl<'a> Record<'a> {
    pub fn encode(&self) -> Vec<u8> {
        let Self {
            change, step, time, ..
        } = self;
        let head = format!(
            "{change:x}.{step:x}.{time:x}.{}/",
            ROLES[self.role as usize].1
        );
        [HISTORY, head.as_bytes(), self.name].concat()
    }

    pub fn decode(name: &'a [u8]) -> Option<Self> {
        let mut halves = name.strip_prefix(HISTORY)?.splitn(2, |&byte| byte == b'/');
        let mut fields = str::from_utf8(halves.next()?).ok()?.splitn(4, '.');
        let mut number = || u64::from_str_radix(fields.next()?, 16).ok();
        let (change, step, time, word) = (number()?, number()?, number()?, fields.next()?);
        let (role, _) = ROLES.into_iter().find(|(_, it)| *it == word)?;
        Some(Self {
            change,
            step,
            role,
            time,
            name: halves.next()?,
        })
    }
}

pub(crate) fn encode_limits(versions: u32, bytes: u64) -> String {
    format!("{versions} {bytes}")
}

pub(crate) fn decode_limits(value: &[u8]) -> Option<(u32, u64)> {
    let mut fields = str::from_utf8(value).ok()?.split(' ');
    Some((fields.next()?.parse().ok()?, fields.next()?.parse().ok()?))
}
