//! What memory holds of one entry. Its fragment keys stay in the pages until they are needed.

use smallvec::SmallVec;

use crate::format::attributes::DETACHED;
use crate::format::master::Place;
use crate::format::page::Name;
use crate::metadata::{Attributes, Kind, Metadata};

pub(crate) struct Node {
    pub id: u32,
    /// The page that holds the name.
    pub(super) home: u32,
    pub kind: Kind,
    /// Most names fit inline, which saves an allocation for each at every opening.
    pub name: SmallVec<[u8; 24]>,
    pub created: u64,
    pub updated: u64,
    /// For a child wallet, its id and its master block.
    pub(super) size_field: u64,
    pub(super) runs: SmallVec<[RunSummary; 1]>,
    pub(super) attributes: Option<Box<AttributeRecord>>,
    pub fault: Option<Fault>,
    /// A fragment is empty, or too large for a sealed block, so it cannot be replaced by itself.
    pub irregular: bool,
}

#[derive(Clone, Copy)]
pub(super) struct RunSummary {
    pub page: u32,
    pub count: u32,
    /// The offset in the value at which this run ends.
    pub end: u64,
}

pub(super) struct AttributeRecord {
    pub attributes: Attributes,
    pub id: u32,
    pub home: u32,
}

/// Damage that the directory shows by itself.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Fault {
    UnknownKind,
    TwoRuns,
    WrongSize,
    Unordered,
    Shuffled,
}

impl Fault {
    pub fn cause(self) -> &'static str {
        match self {
            Self::UnknownKind => "its kind is unknown",
            Self::TwoRuns => "it has two runs of fragments in one directory block",
            Self::WrongSize => "its fragments do not add up to its size",
            Self::Shuffled => "the Ada tool seems to have stored its parts out of order",
            Self::Unordered => "the order of its fragments is lost",
        }
    }
}

impl Node {
    pub(super) fn new(name: Name<'_>, home: u32) -> Self {
        let kind = Kind::from_code(name.kind);
        Self {
            id: name.id,
            home,
            kind: kind.unwrap_or(Kind::Binary),
            name: SmallVec::from_slice(name.name),
            created: name.created,
            updated: name.updated,
            size_field: name.size,
            runs: SmallVec::new(),
            attributes: None,
            fault: kind.is_none().then_some(Fault::UnknownKind),
            irregular: false,
        }
    }

    pub(super) fn as_name(&self) -> Name<'_> {
        let Self {
            id,
            created,
            updated,
            size_field: size,
            ..
        } = *self;
        Name {
            id,
            kind: self.kind.code(),
            name: &self.name,
            created,
            updated,
            size,
        }
    }

    pub fn size(&self) -> u64 {
        if self.kind == Kind::Wallet {
            0
        } else {
            self.size_field
        }
    }

    /// The bytes that its fragments hold.
    pub fn stored(&self) -> u64 {
        self.runs.last().map_or(0, |run| run.end)
    }

    pub(super) fn is_whole(&self) -> bool {
        if self.kind == Kind::Wallet {
            self.fragments() == 1
        } else {
            self.stored() == self.size()
        }
    }

    pub(super) fn run_start(&self, run: usize) -> u64 {
        run.checked_sub(1).map_or(0, |before| self.runs[before].end)
    }

    pub fn fragments(&self) -> u64 {
        self.runs.iter().map(|run| u64::from(run.count)).sum()
    }

    pub fn attributes(&self) -> Option<Attributes> {
        self.attributes.as_ref().map(|record| record.attributes)
    }

    pub fn metadata(&self) -> Metadata {
        Metadata {
            attributes: self.attributes(),
            ..Metadata::new(self.kind).times(self.created, self.updated)
        }
    }

    pub fn child_place(&self) -> Place {
        Place {
            wallet_id: (self.size_field >> 32) as u32,
            block: self.size_field as u32,
        }
    }

    pub fn is_detached(&self) -> bool {
        self.name.starts_with(DETACHED)
    }
}
