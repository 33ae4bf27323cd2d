//! The first contents of a wallet's files.

use super::{LockedWallet, OpenOptions, Wallet};
use crate::crypto::{KeySet, Keys, Random};
use crate::directory::wrap_child;
use crate::error::{Error, Result};
use crate::format::header::Header;
use crate::format::master::Place;
use crate::format::page::{self, Name, Page};
use crate::format::spare::Home;
use crate::format::state::{self, Kept};
use crate::format::{Block, tag_of};
use crate::guard::{Anchor, Update};
use crate::limits::MAX_DATA_FILES;
use crate::metadata::{Kind, now};
use crate::slots::{NewSlot, SlotTable, WalletKey, WalletKeys};

/// What [`OpenOptions::create`] is to make.
///
/// A wallet that has no password gets random outer keys, unless the options name a wallet key.
#[derive(Debug)]
#[must_use]
pub struct NewWallet<'a> {
    slots: Vec<NewSlot<'a>>,
    data_files: u32,
    pub(super) replace: bool,
}

impl<'a> NewWallet<'a> {
    /// One file, with one slot.
    pub fn new(slot: NewSlot<'a>) -> Self {
        Self {
            slots: vec![slot],
            data_files: 0,
            replace: false,
        }
    }

    /// Adds another slot.
    pub fn slot(mut self, slot: NewSlot<'a>) -> Self {
        self.slots.push(slot);
        self
    }

    /// Keeps the data blocks in this many files of their own.
    pub fn data_files(self, data_files: u32) -> Self {
        Self { data_files, ..self }
    }

    /// Replaces an existing file. A replaced wallet's data files are left where they are.
    pub fn replace(self, replace: bool) -> Self {
        Self { replace, ..self }
    }
}

pub(crate) struct Made {
    pub wallet_file: Vec<u8>,
    pub data_files: Vec<(String, Vec<u8>)>,
    pub keys: WalletKeys,
}

impl LockedWallet {
    /// Opens a wallet that was just made, and gives its roster a backup, which takes data blocks.
    pub(super) fn open_new(&self, keys: &WalletKeys) -> Result<Wallet> {
        let mut wallet = self.open(keys)?;
        if wallet.level.disk().is_writable() && wallet.level.anchor.roster_blocks().next().is_some()
        {
            wallet.level.settle().map_err(|cause| Error::Unfinished {
                cause: cause.into(),
            })?;
        }
        Ok(wallet)
    }
}

pub(crate) fn make(options: &OpenOptions, new: &NewWallet<'_>) -> Result<Made> {
    if new.data_files > MAX_DATA_FILES {
        return Err(Error::invalid(format!(
            "a wallet can have {MAX_DATA_FILES} data files at most"
        )));
    }
    let mut random = Random::new()?;
    let header = Header {
        uuid: random.bytes(),
        data_files: (1..=new.data_files).collect(),
        ..Header::default()
    };
    let data_file = |id: &u32| {
        (
            header.data_file_name(*id),
            header.of_data_file(*id).to_vec(),
        )
    };
    let data_files = header.data_files.iter().map(data_file).collect();
    let outer = match &options.wallet_key {
        Some(key) => key.clone(),
        None if !new.slots.iter().any(NewSlot::is_password) => WalletKey::generate()?,
        None => WalletKey::default(),
    };
    let mut table = SlotTable::generate(Place::ROOT, Some(header), outer, options.kdf_limit)?;
    for (index, slot) in new.slots.iter().enumerate() {
        let passwords = new.slots[index..].iter().filter(|it| it.is_password());
        table.add_leaving(*slot, passwords.count())?;
    }
    table.finish()?;
    let mut numbers = Place::ROOT.block + 1..;
    let mut blocks = first_blocks(&mut table, None, options, || {
        Ok(numbers.next().unwrap_or_default())
    })?;
    blocks.sort_by_key(|(number, _)| *number);
    let mut keys = table.first_keys()?;
    keys.outer_only_in_records = options.wallet_key.is_none();
    Ok(Made {
        wallet_file: blocks.into_iter().flat_map(|(_, block)| *block).collect(),
        data_files,
        keys,
    })
}

/// The entry of a child wallet.
pub(super) struct Child<'a> {
    pub name: &'a [u8],
    pub place: Place,
    pub outer: &'a KeySet,
}

/// All blocks of a wallet that is empty, or has only this child, each with its number.
pub(super) fn first_blocks(
    table: &mut SlotTable,
    child: Option<Child<'_>>,
    options: &OpenOptions,
    mut allocate: impl FnMut() -> Result<u32>,
) -> Result<Vec<(u32, Box<Block>)>> {
    let keys = Keys::new(table.master.place.wallet_id, &table.inner);
    let (number, spare, mut page) = (allocate()?, allocate()?, Page::empty());
    if let Some(Child { name, place, outer }) = child {
        let name = Name {
            id: 1,
            kind: Kind::Wallet.code(),
            name,
            created: now(),
            updated: now(),
            size: place.as_size(),
        };
        if !(page.push_name(&name)
            && page.push_record(1, &wrap_child(&keys.wrap, number, place, outer)))
        {
            return Err(Error::invalid("the name of a child wallet is too long"));
        }
    }
    let plain = page.encode(keys.wallet_id, &mut Random::new()?, options.zero_fill);
    let page = page::close(
        &mut [page::Placed {
            plain,
            number,
            spare,
        }],
        &keys,
    )
    .swap_remove(0);
    table.master.first_page = number;
    let update = Update {
        keys: &keys,
        zero_fill: options.zero_fill,
        chain: state::chain_digest(&keys.guard, [tag_of(&page)].iter()),
        kept: Kept::Nothing,
        replaced: Vec::new(),
        table: Some(table),
    };
    let (_, images) = Anchor::new(table).next_at(update, allocate)?;
    let pages = [
        (spare, Home::page(keys.wallet_id, number).spare_of(&page)),
        (number, page),
    ];
    let rest = images.into_iter().map(|image| (image.target, image.block));
    Ok(rest.chain(pages).collect())
}
