//! What the header of a file tells without a password.

use std::path::Path;

use crate::error::{Error, Result};
use crate::format::WALLET_FILE;
use crate::format::header::Header;
use crate::slots::GpgRecord;
use crate::storage::{Access, Files, Volume, read_header};

/// The header of a wallet file or a data file. Nothing in it is authenticated.
#[derive(Clone, Debug)]
pub struct FileInfo {
    pub(super) header: Header,
    pub(super) size: u64,
    gpg_records: Vec<GpgRecord>,
}

impl FileInfo {
    pub(super) fn new(header: Header, size: u64) -> Self {
        Self {
            gpg_records: GpgRecord::all_in(&header),
            header,
            size,
        }
    }

    /// Reads the header of a wallet file or a data file, without taking the lock.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let file = Files::new(path, None).open_wallet(Access::Peek)?;
        let size = file
            .length()
            .map_err(|error| Error::io("read", path, error))?;
        Ok(Self::new(read_header(path, &*file)?, size))
    }

    /// The wallet's UUID, in upper case. Copies of a wallet share it.
    pub fn uuid(&self) -> String {
        self.header.uuid_text()
    }

    /// The file's size in bytes when it was opened.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// Whether this is a `.dkt` file.
    pub fn is_data_file(&self) -> bool {
        self.header.storage_id != WALLET_FILE
    }

    /// 0 for the wallet file, 1 and up for data files.
    pub fn storage_id(&self) -> u32 {
        self.header.storage_id
    }

    /// How many data files the wallet has.
    pub fn data_files(&self) -> u32 {
        self.header.data_files.len() as u32
    }

    /// The messages that GPG recipients can decrypt.
    pub fn gpg_records(&self) -> &[GpgRecord] {
        &self.gpg_records
    }
}
