//! The first contents of a wallet's files.

use super::OpenOptions;
use crate::crypto::{Keys, Random};
use crate::error::{Error, Result};
use crate::format::envelope;
use crate::format::header::Header;
use crate::format::master::Place;
use crate::format::page::Page;
use crate::limits::MAX_DATA_FILES;
use crate::slots::{NewSlot, SlotTable, WalletKey, WalletKeys};

const FIRST_PAGE: u32 = 2;

/// What [`OpenOptions::create`] is to make.
///
/// A wallet that has only GPG slots gets random outer keys, unless the options name a wallet key.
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
    let mut data_files = Vec::new();
    for &storage_id in &header.data_files {
        let block = Header {
            uuid: header.uuid,
            storage_id,
            ..Header::default()
        }
        .encode()
        .ok_or(Error::HeaderFull)?;
        data_files.push((header.data_file_name(storage_id), block.to_vec()));
    }
    let outer = match &options.wallet_key {
        Some(key) => key.clone(),
        None if new.slots.iter().all(NewSlot::is_gpg) => WalletKey::generate()?,
        None => WalletKey::default(),
    };
    let mut table = SlotTable::generate(Place::ROOT, Some(header), outer, options.kdf_limit)?;
    table.master.first_page = FIRST_PAGE;
    new.slots.iter().try_for_each(|slot| table.add(*slot))?;

    let keys = Keys::new(Place::ROOT.wallet_id, &table.inner);
    let mut page = Page::empty().encode(keys.wallet_id, &mut random, options.zero_fill);
    envelope::close(&mut page, &keys.directory, FIRST_PAGE);
    let blocks = table
        .header_block()?
        .into_iter()
        .chain([table.master_block(options.zero_fill)?, page]);
    let mut keys = table.first_keys()?;
    keys.outer_only_in_records = options.wallet_key.is_none();
    Ok(Made {
        wallet_file: blocks.flat_map(|block| *block).collect(),
        data_files,
        keys,
    })
}
