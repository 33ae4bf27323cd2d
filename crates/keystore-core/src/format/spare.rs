//! A spare: a stored block under another head, which says whose copy it is.

use super::envelope::{self, BlockType, HEAD};
use super::master::Place;
use super::{BODY, Block, array_at, header, put, u16_at, u32_at};

/// The bytes in which a spare differs from its block.
const LABEL: usize = 8;

/// What kind of block a spare copies.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Role {
    Header = 0x0400,
    Master = 0x0401,
    Page = 0x0402,
}

/// The block that a spare copies.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Home {
    pub role: Role,
    pub wallet_id: u32,
    pub number: u32,
}

pub(crate) fn role_of(head: &[u8]) -> Option<Role> {
    [Role::Header, Role::Master, Role::Page]
        .into_iter()
        .find(|role| *role as u16 == u16_at(head, 0))
}

impl Home {
    pub const HEADER: Self = Self {
        role: Role::Header,
        wallet_id: Place::ROOT.wallet_id,
        number: 0,
    };

    pub fn master(place: Place) -> Self {
        Self {
            role: Role::Master,
            wallet_id: place.wallet_id,
            number: place.block,
        }
    }

    pub fn page(wallet_id: u32, number: u32) -> Self {
        Self {
            role: Role::Page,
            wallet_id,
            number,
        }
    }

    /// The home that a block's head names, if it can be a spare of this wallet.
    pub fn named_by(head: &[u8], wallet_id: u32) -> Option<Self> {
        let home = Self {
            role: role_of(head)?,
            wallet_id,
            number: u32_at(head, 4),
        };
        head.starts_with(&home.label()).then_some(home)
    }

    fn label(self) -> [u8; LABEL] {
        let mut label = [0; LABEL];
        let (role, id) = (self.role as u16, self.wallet_id as u16);
        let fields: [&[u8]; 3] = [
            &role.to_be_bytes(),
            &id.to_be_bytes(),
            &self.number.to_be_bytes(),
        ];
        put(&mut label, 0, &fields);
        label
    }

    /// How the block itself starts.
    pub fn start(self) -> [u8; LABEL] {
        let kind = match self.role {
            Role::Header => return array_at(header::MAGIC, 0),
            Role::Master => BlockType::Master,
            Role::Page => BlockType::Directory,
        };
        array_at(&envelope::head(kind, BODY - HEAD, self.wallet_id), 0)
    }

    pub fn spare_of(self, stored: &Block) -> Box<Block> {
        let mut spare = Box::new(*stored);
        put(&mut *spare, 0, &[&self.label()]);
        spare
    }

    pub fn is_spare_of(self, spare: &Block, stored: &Block) -> bool {
        spare.starts_with(&self.label())
            && stored.starts_with(&self.start())
            && spare[LABEL..] == stored[LABEL..]
    }

    /// The block as it was stored, if this is a spare of it. Nothing is verified.
    pub fn restore(self, mut spare: Box<Block>) -> Option<Box<Block>> {
        spare.starts_with(&self.label()).then(|| {
            put(&mut *spare, 0, &[&self.start()]);
            spare
        })
    }
}
