//! Encoding and decoding of blocks, as `docs/format.md` lays them out. No I/O.

pub(crate) mod attributes;
pub(crate) mod data;
pub(crate) mod envelope;
pub(crate) mod header;
pub(crate) mod history;
pub(crate) mod journal;
pub(crate) mod master;
pub(crate) mod page;
pub(crate) mod replacement;
pub(crate) mod roster;
pub(crate) mod spare;
pub(crate) mod state;

use std::fmt;

use crate::crypto::Tag;

pub(crate) const BLOCK: usize = 4096;

/// The bytes of a block that come before its MAC.
pub(crate) const BODY: usize = 4064;

pub(crate) type Block = [u8; BLOCK];

/// The storage id of the wallet file; data files have the others.
pub(crate) const WALLET_FILE: u32 = 0;

/// Where a block is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct BlockId {
    pub file: u32,
    pub number: u32,
}

impl BlockId {
    pub const fn in_wallet(number: u32) -> Self {
        Self {
            file: WALLET_FILE,
            number,
        }
    }
}

impl fmt::Display for BlockId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.file {
            WALLET_FILE => write!(out, "block {}", self.number),
            file => write!(out, "block {} of data file {file}", self.number),
        }
    }
}

/// What is wrong with some bytes, worded to follow the name of the block.
pub(crate) type Flaw = &'static str;

pub(crate) fn require(condition: bool, flaw: Flaw) -> Result<(), Flaw> {
    if condition { Ok(()) } else { Err(flaw) }
}

pub(crate) fn blank() -> Box<Block> {
    Box::new([0; BLOCK])
}

/// The MAC or the checksum that ends a block. Once verified, it stands for the whole block.
pub(crate) fn tag_of(block: &Block) -> Tag {
    array_at(block, BODY)
}

// Callers check offsets that come from a file before they pass them to these.

#[inline]
pub(crate) fn array_at<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    let mut array = [0; N];
    array.copy_from_slice(&bytes[at..at + N]);
    array
}

#[inline]
pub(crate) fn u16_at(bytes: &[u8], at: usize) -> u16 {
    u16::from_be_bytes(array_at(bytes, at))
}

#[inline]
pub(crate) fn u32_at(bytes: &[u8], at: usize) -> u32 {
    u32::from_be_bytes(array_at(bytes, at))
}

#[inline]
pub(crate) fn u64_at(bytes: &[u8], at: usize) -> u64 {
    u64::from_be_bytes(array_at(bytes, at))
}

/// Writes fields one after the other, and returns where they end.
#[inline]
pub(crate) fn put(bytes: &mut [u8], mut at: usize, fields: &[&[u8]]) -> usize {
    for field in fields {
        bytes[at..at + field.len()].copy_from_slice(field);
        at += field.len();
    }
    at
}
