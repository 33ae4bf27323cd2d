//! The roster: the root wallet's slots past the seventh, in a chain of clear blocks.

use std::collections::BTreeMap;

use super::envelope;
use super::master::{Place, SlotId};
use super::{BODY, Block, Flaw, array_at, blank, put, require, tag_of, u16_at, u32_at};
use crate::crypto::{InnerSets, KeySet, Mac, Tag};
use crate::limits::{MAX_MESSAGE, MAX_RECIPIENT, MAX_SLOTS, SLOTS};

/// The entry that repeats the roster. Older tools keep an entry, but not the roster's blocks.
pub(crate) const BACKUP: &[u8] = b".akt/recipients";

const BLOCK_TYPE: u16 = 0x0505;
const LINK_AT: usize = 8;
const CONTENT_AT: usize = LINK_AT + Link::SIZE;
const PIECE: usize = BODY - CONTENT_AT;
const MEMBER_HEAD: usize = 6 + size_of::<SlotId>();
const MEMBER_TAIL: usize = InnerSets::SIZE + size_of::<Tag>();

/// No roster is longer.
pub(crate) const MAX_SIZE: usize =
    MAX_SLOTS * (MEMBER_HEAD + MAX_RECIPIENT + MAX_MESSAGE + MEMBER_TAIL);
pub(crate) const MAX_BLOCKS: usize = MAX_SIZE.div_ceil(PIECE);

/// Where both copies of a block are, and its checksum.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Link {
    pub copies: [u32; 2],
    pub tag: Tag,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Roster {
    pub uuid: [u8; 16],
    /// The outer set under the wrap set, so that no message depends on it.
    pub outer: [u8; KeySet::SIZE],
    /// By index, which is the slot's number less one.
    pub members: BTreeMap<usize, Member>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Member {
    pub id: SlotId,
    /// The age recipient. A GPG message names its own.
    pub name: Option<String>,
    pub message: Vec<u8>,
    pub wrapped: [u8; InnerSets::SIZE],
    pub check: Tag,
}

pub(crate) fn is_roster_block(head: &[u8]) -> bool {
    u16_at(head, 0) == BLOCK_TYPE && envelope::wallet_id(head) == Place::ROOT.wallet_id
}

impl Link {
    pub const SIZE: usize = 8 + size_of::<Tag>();

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let link = Self {
            copies: [u32_at(bytes, 0), u32_at(bytes, 4)],
            tag: array_at(bytes, 8),
        };
        (link.copies != [0; 2]).then_some(link)
    }

    pub fn encode(self) -> [u8; Self::SIZE] {
        let (mut bytes, copies) = ([0; Self::SIZE], self.copies.map(u32::to_be_bytes));
        put(&mut bytes, 0, &[copies.as_flattened(), &self.tag]);
        bytes
    }

    /// The piece of the roster in a block and the link to the next, if this links to that block.
    pub fn open(self, block: &Block) -> Option<(&[u8], Option<Self>)> {
        let is_it = tag_of(block) == self.tag && Mac::zero().of(&block[..BODY]) == self.tag;
        let piece = block[CONTENT_AT..BODY].get(..u16_at(block, 2).into())?;
        (is_it && is_roster_block(block)).then(|| (piece, Self::decode(&block[LINK_AT..])))
    }
}

/// How many blocks [`chain`] makes of this.
pub(crate) fn block_count(content: &[u8]) -> usize {
    content.len().div_ceil(PIECE)
}

/// The blocks that hold `content` at these places, each with the link to it, the last one first.
pub(crate) fn chain(content: &[u8], places: &[[u32; 2]]) -> Vec<(Link, Box<Block>)> {
    let mut next = Link::default();
    let close = |(piece, copies): (&[u8], &[u32; 2])| {
        let mut block = blank();
        let fields: [&[u8]; 5] = [
            &BLOCK_TYPE.to_be_bytes(),
            &(piece.len() as u16).to_be_bytes(),
            &Place::ROOT.wallet_id.to_be_bytes(),
            &next.encode(),
            piece,
        ];
        put(&mut *block, 0, &fields);
        let tag = Mac::zero().of(&block[..BODY]);
        put(&mut *block, BODY, &[&tag]);
        next = Link {
            copies: *copies,
            tag,
        };
        (next, block)
    };
    content.chunks(PIECE).zip(places).rev().map(close).collect()
}

impl Member {
    /// All of it but its number and its check.
    fn body(&self) -> Vec<u8> {
        let name = self.name.as_deref().unwrap_or_default();
        let fields: [&[u8]; 7] = [
            &[1 + u8::from(self.name.is_some())],
            &(name.len() as u16).to_be_bytes(),
            &(self.message.len() as u16).to_be_bytes(),
            &self.id,
            name.as_bytes(),
            &self.message,
            &self.wrapped,
        ];
        fields.concat()
    }

    /// What its check is if it holds the keys that `guard` comes from.
    pub fn signature(&self, guard: &Mac) -> Tag {
        guard.of_parts([b"recipient", &self.body()[..]])
    }

    fn decode(bytes: &mut &[u8]) -> Result<(usize, Self), Flaw> {
        let head = take(bytes, MEMBER_HEAD)?;
        let [name, message] = [2, 4].map(|at| usize::from(u16_at(head, at)));
        require(
            name <= MAX_RECIPIENT && (1..=MAX_MESSAGE).contains(&message),
            "has a slot of an impossible size",
        )?;
        let name = match (head[1], str::from_utf8(take(bytes, name)?)) {
            (1, Ok("")) => None,
            (2, Ok(name)) => Some(name.to_owned()),
            _ => return Err("has a slot of an unknown type"),
        };
        let member = Self {
            id: array_at(head, 6),
            name,
            message: take(bytes, message)?.to_vec(),
            wrapped: array_at(take(bytes, InnerSets::SIZE)?, 0),
            check: array_at(take(bytes, size_of::<Tag>())?, 0),
        };
        Ok((usize::from(head[0]).saturating_sub(1), member))
    }
}

fn take<'a>(bytes: &mut &'a [u8], count: usize) -> Result<&'a [u8], Flaw> {
    bytes.split_off(..count).ok_or("is cut short")
}

impl Default for Roster {
    fn default() -> Self {
        Self {
            uuid: [0; _],
            outer: [0; _],
            members: BTreeMap::new(),
        }
    }
}

impl Roster {
    pub fn decode(mut bytes: &[u8]) -> Result<Self, Flaw> {
        let mut roster = Self {
            uuid: array_at(take(&mut bytes, 16)?, 0),
            outer: array_at(take(&mut bytes, KeySet::SIZE)?, 0),
            members: BTreeMap::new(),
        };
        let mut least = SLOTS;
        while !bytes.is_empty() || roster.members.is_empty() {
            let (index, member) = Member::decode(&mut bytes)?;
            require(index >= least, "has its slots out of order")?;
            roster.members.insert(index, member);
            least = index + 1;
        }
        Ok(roster)
    }

    /// Nothing, if it has no member.
    pub fn encode(&self) -> Vec<u8> {
        if self.members.is_empty() {
            return Vec::new();
        }
        let mut bytes = [&self.uuid[..], &self.outer].concat();
        for (index, member) in &self.members {
            bytes.push(*index as u8 + 1);
            bytes.extend(member.body());
            bytes.extend(member.check);
        }
        bytes
    }
}
