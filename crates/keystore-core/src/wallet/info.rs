//! What the header of a file tells without a password.

use std::path::Path;

use crate::error::{Error, Result};
use crate::format::WALLET_FILE;
use crate::format::header::Header;
use crate::slots::GpgRecord;
use crate::storage::{Access, Disk, Files, Headers, Volume, read_header};

/// The header of a wallet file or a data file. Only unlocking authenticates it.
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

    /// Without keys, nothing tells which copy is the current one, so the records of each are offered.
    pub(super) fn of_copies(headers: Headers, size: u64) -> Self {
        let was_guarded = headers.was_guarded();
        let mut info = Self::new(
            Header {
                was_guarded,
                ..headers.likeliest
            },
            size,
        );
        for record in headers
            .spares
            .iter()
            .flat_map(|(it, _)| GpgRecord::all_in(it))
        {
            if !info.gpg_records.contains(&record) {
                info.gpg_records.push(record);
            }
        }
        info
    }

    /// Reads the header of a wallet file or a data file, without taking the lock.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let files = Files::new(path, None);
        let file = files.open_wallet(Access::Peek)?;
        let size = file
            .length()
            .map_err(|error| Error::io("read", path, error))?;
        let spare = || Ok(Disk::open(&files, Access::Peek)?.headers(false)?.likeliest);
        let header = read_header(path, &*file).or_else(|_| -> Result<_> { spare() })?;
        Ok(Self::new(header, size))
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
