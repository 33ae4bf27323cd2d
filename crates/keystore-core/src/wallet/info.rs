//! What the header of a file tells without a password.

use std::path::Path;
use std::sync::Arc;

use crate::error::{Error, Result};
use crate::format::WALLET_FILE;
use crate::format::header::Header;
use crate::format::roster::Roster;
use crate::guard::StoredRoster;
use crate::slots::{AgeRecord, GpgRecord};
use crate::storage::{Access, Disk, Files, Headers, Volume, read_header};

/// The header of a wallet file or a data file. Only unlocking authenticates it.
#[derive(Clone, Debug)]
pub struct FileInfo {
    pub(super) header: Header,
    pub(super) size: u64,
    /// Those that the copies of the header name, the likeliest first.
    pub(super) rosters: Vec<Arc<Roster>>,
    gpg_records: Vec<GpgRecord>,
    age_records: Vec<AgeRecord>,
}

fn add_new<T: PartialEq>(known: &mut Vec<T>, found: impl IntoIterator<Item = T>) {
    for item in found {
        if !known.contains(&item) {
            known.push(item);
        }
    }
}

impl FileInfo {
    pub(super) fn new(header: Header, roster: &StoredRoster, size: u64) -> Self {
        let mut info = Self {
            gpg_records: GpgRecord::all_in(&header),
            age_records: Vec::new(),
            rosters: Vec::new(),
            header,
            size,
        };
        info.offer(roster);
        info
    }

    fn offer(&mut self, roster: &StoredRoster) {
        let members = || roster.content.members.values();
        add_new(&mut self.gpg_records, members().filter_map(GpgRecord::of));
        add_new(&mut self.age_records, members().filter_map(AgeRecord::of));
        (self.rosters).extend(members().next().map(|_| Arc::clone(&roster.content)));
    }

    /// Without keys, nothing tells which copy is the current one, so the records of each are offered.
    pub(super) fn of_copies(disk: &Disk, headers: Headers) -> Result<Self> {
        let header = Header {
            was_guarded: headers.was_guarded(),
            ..headers.likeliest
        };
        let roster = StoredRoster::read(disk, &header);
        let mut info = Self::new(header, &roster, disk.length(WALLET_FILE)?);
        for (spare, _) in &headers.spares {
            add_new(&mut info.gpg_records, GpgRecord::all_in(spare));
            if spare.roster != info.header.roster {
                info.offer(&StoredRoster::read(disk, spare));
            }
        }
        Ok(info)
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
        let roster = match header.roster {
            Some(_) => StoredRoster::read(&Disk::open(&files, Access::Peek)?, &header),
            None => StoredRoster::default(),
        };
        Ok(Self::new(header, &roster, size))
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

    /// The messages that age recipients can decrypt.
    pub fn age_records(&self) -> &[AgeRecord] {
        &self.age_records
    }

    /// Whether the blocks of the recipients past the seventh slot are gone, as after a change by
    /// akt 0.1. The next change through another slot brings them back.
    #[doc(hidden)]
    pub fn misses_recipients(&self) -> bool {
        self.header.roster.is_some() && self.rosters.is_empty()
    }
}
