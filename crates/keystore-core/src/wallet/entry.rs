//! What a listing shows.

use std::fmt;

use crate::directory::Node;
use crate::error::Shown;
use crate::metadata::{Attributes, Kind, Metadata};

/// An entry's name and description, without its value.
#[derive(Clone, Copy)]
pub struct Entry<'a>(pub(super) &'a Node);

impl<'a> Entry<'a> {
    /// The name: any bytes, usually UTF-8.
    pub fn name(&self) -> &'a [u8] {
        &self.0.name
    }

    /// What it holds.
    pub fn kind(&self) -> Kind {
        self.0.kind
    }

    /// Bytes in the value; 0 for a child wallet.
    pub fn size(&self) -> u64 {
        self.0.size()
    }

    /// How many blocks, each with its own key, hold the value.
    pub fn fragments(&self) -> u64 {
        self.0.fragments()
    }

    /// When the name was first stored, in Unix seconds.
    pub fn created(&self) -> u64 {
        self.0.created
    }

    /// When the value last changed, in Unix seconds.
    pub fn updated(&self) -> u64 {
        self.0.updated
    }

    /// The file attributes, if some were recorded and still match the entry.
    pub fn attributes(&self) -> Option<Attributes> {
        self.0.attributes()
    }

    /// Whether the directory alone shows that the value cannot be read.
    /// Damage to its blocks shows only when they are read.
    pub fn is_damaged(&self) -> bool {
        self.0.fault.is_some()
    }

    /// The wallet id that a child's blocks carry. The root's is 1.
    #[doc(hidden)]
    pub fn child_id(&self) -> Option<u32> {
        (self.kind() == Kind::Wallet).then(|| self.0.child_place().wallet_id)
    }

    /// The kind, times and attributes, for making a copy.
    pub fn metadata(&self) -> Metadata {
        self.0.metadata()
    }
}

impl fmt::Debug for Entry<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            out,
            "Entry({} '{}', {} bytes)",
            self.kind(),
            Shown(self.name()),
            self.size()
        )
    }
}
