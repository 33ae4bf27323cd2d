//! Block 0 of every file. It is not encrypted, and only the state authenticates it.

use super::roster::Link;
use super::{BLOCK, BODY, Block, Flaw, array_at, blank, put, require, u16_at, u32_at};
use crate::crypto::Mac;

pub(super) const MAGIC: &[u8; 12] = b"Ada\0\x00\x9a\x72\x57\x01\x9d\xb1\xac";
const VERSION: &[u8; 4] = &[0, 1, 0, 1];
const RECORDS_AT: usize = 46;
const MAX_RECORDS: usize = 32;
const DATA_FILE_ROW: usize = 44;
const LINK_MAGIC: &[u8; 8] = b"akt more";
const LINK_SIZE: usize = LINK_MAGIC.len() + Link::SIZE;
const WAS_GUARDED_AT: usize = BODY - 1;

/// The type of a record that holds a tag and an OpenPGP message.
pub(crate) const GPG_RECORD: u16 = 2;

/// The Ada tool reads no more of a record.
pub(crate) const MAX_RECORD_SIZE: usize = 1024;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Header {
    pub uuid: [u8; 16],
    pub storage_id: u32,
    pub data_files: Vec<u32>,
    pub records: Vec<Record>,
    /// No record, since the Ada tool asks for no password once there is one.
    pub roster: Option<Link>,
    /// Outlasts an older tool's compaction, which leaves no other trace of the guard.
    pub was_guarded: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Record {
    pub kind: u16,
    pub bytes: Vec<u8>,
}

impl Record {
    pub fn gpg_tag(&self) -> Option<u32> {
        (self.kind == GPG_RECORD && self.bytes.len() > 4).then(|| u32_at(&self.bytes, 0))
    }
}

/// Whether a file that starts with these bytes is a wallet that we can read.
pub(crate) fn recognise(start: &[u8]) -> Result<(), Flaw> {
    require(!start.is_empty(), "it is empty")?;
    require(
        start.starts_with(MAGIC),
        "it does not start as a wallet does",
    )?;
    require(
        start.get(12..16).is_none_or(|it| it == VERSION),
        "its format version is unknown",
    )
}

fn row_at(index: usize) -> usize {
    BODY - 1 - DATA_FILE_ROW * index
}

impl Header {
    pub fn decode(block: &Block) -> Result<Self, Flaw> {
        require(
            Mac::zero().of(&block[..BODY]) == block[BODY..],
            "fails its checksum",
        )?;
        require(
            u32_at(block, 36) == BLOCK as u32,
            "gives an unknown block size",
        )?;
        Self::decode_unchecked(block)
    }

    /// For salvage: what the header says, whatever its checksum.
    pub fn decode_unchecked(block: &Block) -> Result<Self, Flaw> {
        let files = u32_at(block, 40) as usize;
        require(
            files <= (row_at(0) - RECORDS_AT) / DATA_FILE_ROW,
            "lists too many data files",
        )?;
        let data_files: Vec<u32> = (1..=files)
            .map(|index| u32_at(block, row_at(index)))
            .collect();
        for (index, id) in data_files.iter().enumerate() {
            require(
                *id != 0 && !data_files[..index].contains(id),
                "lists a file twice",
            )?;
        }
        let count = usize::from(u16_at(block, 44));
        require(count <= MAX_RECORDS, "lists too many records")?;
        let mut rest = &block[RECORDS_AT..row_at(files)];
        let mut records = Vec::new();
        for _ in 0..count {
            let overrun = "has a record that runs past its end";
            let (head, after) = rest.split_at_checked(4).ok_or(overrun)?;
            let (bytes, after) = after
                .split_at_checked(u16_at(head, 0).into())
                .ok_or(overrun)?;
            records.push(Record {
                kind: u16_at(head, 2),
                bytes: bytes.to_vec(),
            });
            rest = after;
        }
        let link = rest.last_chunk::<LINK_SIZE>();
        Ok(Self {
            roster: link.and_then(|it| Link::decode(it.strip_prefix(LINK_MAGIC)?)),
            uuid: array_at(block, 16),
            storage_id: u32_at(block, 32),
            data_files,
            records,
            was_guarded: block[WAS_GUARDED_AT] == 1,
        })
    }

    /// Whether the records and the data files fit, with a link to a roster or without.
    pub fn fits(&self, with_link: bool) -> bool {
        let records: usize = self.records.iter().map(|it| 4 + it.bytes.len()).sum();
        let rows = DATA_FILE_ROW * self.data_files.len();
        let used = RECORDS_AT + records + rows + usize::from(with_link) * LINK_SIZE;
        self.records.len() <= MAX_RECORDS && used <= row_at(0)
    }

    /// `None` if it does not fit.
    pub fn encode(&self) -> Option<Box<Block>> {
        if !self.fits(self.roster.is_some()) {
            return None;
        }
        let mut block = blank();
        let mut at = put(
            &mut *block,
            0,
            &[
                MAGIC,
                VERSION,
                &self.uuid,
                &self.storage_id.to_be_bytes(),
                &(BLOCK as u32).to_be_bytes(),
                &(self.data_files.len() as u32).to_be_bytes(),
                &(self.records.len() as u16).to_be_bytes(),
            ],
        );
        for Record { kind, bytes } in &self.records {
            let size = bytes.len() as u16;
            at = put(
                &mut *block,
                at,
                &[&size.to_be_bytes(), &kind.to_be_bytes(), bytes],
            );
        }
        for (index, id) in self.data_files.iter().enumerate() {
            put(
                &mut *block,
                row_at(index + 1),
                &[&id.to_be_bytes(), &[0; 4], &1u32.to_be_bytes()],
            );
        }
        if let Some(link) = self.roster {
            let at = row_at(self.data_files.len()) - LINK_SIZE;
            put(&mut *block, at, &[LINK_MAGIC, &link.encode()]);
        }
        block[WAS_GUARDED_AT] = self.was_guarded.into();
        let checksum = Mac::zero().of(&block[..BODY]);
        put(&mut *block, BODY, &[&checksum]);
        Some(block)
    }

    /// The record of the GPG slot that has this tag.
    pub fn gpg_record(&self, tag: u32) -> Option<&Record> {
        self.records.iter().find(|it| it.gpg_tag() == Some(tag))
    }

    /// Block 0 of one of this wallet's data files.
    pub fn of_data_file(&self, storage_id: u32) -> Box<Block> {
        let header = Self {
            uuid: self.uuid,
            storage_id,
            ..Self::default()
        };
        // With no records and no data files, it always fits.
        header.encode().unwrap_or_else(blank)
    }

    /// In upper case, grouped 8-4-4-4-12.
    pub fn uuid_text(&self) -> String {
        let hex = format!("{:032X}", u128::from_be_bytes(self.uuid));
        [
            &hex[..8],
            &hex[8..12],
            &hex[12..16],
            &hex[16..20],
            &hex[20..],
        ]
        .join("-")
    }

    pub fn data_file_name(&self, id: u32) -> String {
        format!("{}-{id}.dkt", self.uuid_text())
    }
}
