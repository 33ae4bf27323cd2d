//! A decrypted directory block, called a page: names grow up, runs of fragment records grow down.

use std::iter;
use std::ops::Range;

use super::envelope::{self, BlockType, HEAD, Stamp};
use super::{BODY, Block, BlockId, Flaw, array_at, blank, put, require, u16_at, u32_at, u64_at};
use crate::crypto::lanes::{self, LANES};
use crate::crypto::{Keys, Random};

const NAMES_AT: usize = 22;
const NAME_FIELDS: usize = 32;
const TERMINATOR: usize = 4;
const RUN_HEAD: usize = 10;
pub(crate) const RECORD: usize = 58;

/// The room that a run of one record takes.
pub(crate) const SMALLEST_RUN: usize = RUN_HEAD + RECORD;

/// One more would fit in a page, but the Ada tool refuses a run that long.
const MAX_RUN: usize = 68;

/// The room in an empty page.
pub(crate) const CAPACITY: usize = BODY - NAMES_AT - TERMINATOR;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Name<'a> {
    pub id: u32,
    pub kind: u16,
    pub name: &'a [u8],
    pub created: u64,
    pub updated: u64,
    /// For a child wallet, its id and its master block.
    pub size: u64,
}

impl<'a> Name<'a> {
    /// The name at the start of these bytes, if they are long enough for it.
    #[inline]
    pub fn decode(bytes: &'a [u8]) -> Option<Self> {
        let length = u16_at(bytes.get(..8)?, 6).into();
        let (name, tail) = bytes[8..].split_at_checked(length)?;
        let tail = tail.get(..24)?;
        Some(Self {
            id: u32_at(bytes, 0),
            kind: u16_at(bytes, 4),
            name,
            created: u64_at(tail, 0),
            updated: u64_at(tail, 8),
            size: u64_at(tail, 16),
        })
    }

    pub fn room(&self) -> usize {
        NAME_FIELDS + self.name.len()
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Record {
    pub block: BlockId,
    pub size: u16,
    /// The fragment's IV and key, wrapped with this page's number.
    pub wrapped: [u8; 48],
}

impl Record {
    #[inline]
    pub fn decode(bytes: &[u8; RECORD]) -> Self {
        Self {
            block: BlockId {
                file: u32_at(bytes, 0),
                number: u32_at(bytes, 4),
            },
            size: u16_at(bytes, 8),
            wrapped: array_at(bytes, 10),
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Run<'a> {
    pub id: u32,
    /// Where the records end and the head starts.
    head: usize,
    records: &'a [[u8; RECORD]],
}

impl<'a> Run<'a> {
    pub fn len(&self) -> usize {
        self.records.len()
    }

    /// In the order of the value.
    pub fn records(&self) -> impl Iterator<Item = Record> + use<'a> {
        self.records.iter().rev().map(Record::decode)
    }
}

/// Invariant: the names are whole up to `names_end`, the runs are whole down to `keys_start`,
/// and the terminator fits between them. The gap, the terminator and K are written by `encode`.
#[derive(Clone)]
pub(crate) struct Page {
    bytes: Box<Block>,
    names_end: usize,
    keys_start: usize,
}

/// The page that a decrypted block links to.
pub(crate) fn next_of(plain: &Block) -> u32 {
    u32_at(plain, HEAD)
}

/// The same from the block as it is stored. Nothing is verified.
pub(crate) fn next_of_stored(stored: &Block, keys: &Keys, number: u32) -> u32 {
    let mut start: [u8; 16] = array_at(stored, HEAD);
    keys.directory.cipher.decrypt(number, &mut start);
    u32_at(&start, 0)
}

/// The stamp that we give this stored page. In CBC the last 16 bytes depend on all before them, so
/// the Ada tool, which keeps a stamp, cannot change the page and leave it fitting.
fn fitting_stamp(stored: &Block, keys: &Keys, spare: u32) -> Stamp {
    let parts = [b"page", &spare.to_be_bytes(), &stored[BODY - 16..BODY]];
    Stamp {
        spare,
        extra: u32_at(&keys.guard.of_parts(parts), 0),
    }
}

/// Whether we wrote this stored page last.
pub(crate) fn has_fitting_stamp(stored: &Block, keys: &Keys) -> bool {
    let stamp = Stamp::of(stored);
    stamp == fitting_stamp(stored, keys, stamp.spare)
}

/// An encoded page, and where it goes.
pub(crate) struct Placed {
    pub plain: Box<Block>,
    pub number: u32,
    pub spare: u32,
}

/// Encrypts, stamps and signs pages. Their MACs are computed side by side.
pub(crate) fn close(pages: &mut [Placed], keys: &Keys) -> Vec<Box<Block>> {
    let encrypt = |page: &mut Placed| {
        let mut stored = page.plain.clone();
        envelope::encrypt(&mut stored, &keys.directory, page.number);
        let stamp = fitting_stamp(&stored, keys, page.spare);
        stamp.write(&mut page.plain);
        stamp.write(&mut stored);
        stored
    };
    let mut stored = Vec::from_iter(pages.iter_mut().map(encrypt));
    for (pages, stored) in iter::zip(pages.chunks(LANES), stored.chunks_mut(LANES)) {
        let tags = lanes::macs(
            &keys.directory.mac,
            pages.iter().map(|it| &it.plain[..BODY]),
        );
        for (block, tag) in iter::zip(stored, &tags) {
            put(&mut **block, BODY, &[tag]);
        }
    }
    stored
}

impl Page {
    pub fn empty() -> Self {
        Self {
            bytes: blank(),
            names_end: NAMES_AT,
            keys_start: BODY,
        }
    }

    /// From a block as it is stored.
    pub fn open(mut block: Box<Block>, keys: &Keys, number: u32) -> Result<Self, Flaw> {
        envelope::open(
            &mut block,
            &keys.directory,
            number,
            BlockType::Directory,
            keys.wallet_id,
        )?;
        Self::decode(block)
    }

    /// The same for up to [`LANES`] blocks with their numbers, whose MACs are computed side by side.
    pub fn open_many(
        mut blocks: Vec<(u32, Box<Block>)>,
        keys: &Keys,
    ) -> impl Iterator<Item = Result<Self, Flaw>> {
        let decrypt = |(number, block): &mut (u32, Box<Block>)| {
            envelope::decrypt(
                block,
                &keys.directory,
                *number,
                BlockType::Directory,
                keys.wallet_id,
            )
        };
        let decrypted = Vec::from_iter(blocks.iter_mut().map(decrypt));
        let tags = lanes::macs(
            &keys.directory.mac,
            blocks.iter().map(|(_, it)| &it[..BODY]),
        );
        iter::zip(blocks, decrypted)
            .zip(tags)
            .map(|(((_, block), decrypted), tag)| {
                decrypted?;
                envelope::check(&block, &tag)?;
                Self::decode(block)
            })
    }

    /// From a block that is decrypted and verified.
    pub fn decode(bytes: Box<Block>) -> Result<Self, Flaw> {
        let keys_start = usize::from(u16_at(&*bytes, 20));
        require(
            keys_start <= BODY,
            "has a key area that starts past its end",
        )?;
        let overlap = "has names that run into its keys";
        let mut names_end = NAMES_AT;
        loop {
            require(names_end + TERMINATOR <= keys_start, overlap)?;
            if u32_at(&*bytes, names_end) == 0 {
                break;
            }
            names_end += NAME_FIELDS + usize::from(u16_at(&*bytes, names_end + 6));
        }
        let mut at = BODY;
        while at > keys_start {
            let run = RUN_HEAD + RECORD * usize::from(u16_at(&*bytes, at - 6));
            require(run <= at - keys_start, "has a run that leaves its key area")?;
            at -= run;
        }
        Ok(Self {
            bytes,
            names_end,
            keys_start,
        })
    }

    /// The plain block, without its MAC.
    pub fn encode(&self, wallet_id: u32, random: &mut Random, zero_fill: bool) -> Box<Block> {
        let mut block = self.bytes.clone();
        envelope::write_head(&mut block, BlockType::Directory, BODY - HEAD, wallet_id);
        put(&mut *block, 20, &[&(self.keys_start as u16).to_be_bytes()]);
        let gap = put(&mut *block, self.names_end, &[&[0; TERMINATOR]]);
        random.pad(&mut block[gap..self.keys_start], zero_fill);
        block
    }

    /// The block that it was decoded from. Only the head and the tag outlast a change.
    pub fn block(&self) -> &Block {
        &self.bytes
    }

    pub fn next(&self) -> u32 {
        next_of(&self.bytes)
    }

    pub fn set_next(&mut self, next: u32) {
        put(&mut *self.bytes, HEAD, &[&next.to_be_bytes()]);
    }

    pub fn room(&self) -> usize {
        self.keys_start - self.names_end - TERMINATOR
    }

    fn name_spans(&self) -> impl Iterator<Item = Range<usize>> {
        let mut at = NAMES_AT;
        iter::from_fn(move || {
            let start = Some(at).filter(|at| *at < self.names_end)?;
            at += NAME_FIELDS + usize::from(u16_at(&*self.bytes, start + 6));
            Some(start..at)
        })
    }

    fn name_span(&self, id: u32) -> Option<Range<usize>> {
        self.name_spans()
            .find(|span| u32_at(&*self.bytes, span.start) == id)
    }

    pub fn names(&self) -> impl Iterator<Item = Name<'_>> {
        self.name_spans()
            .filter_map(|span| Name::decode(&self.bytes[span]))
    }

    fn write_name(&mut self, at: usize, name: &Name<'_>) -> usize {
        put(
            &mut *self.bytes,
            at,
            &[
                &name.id.to_be_bytes(),
                &name.kind.to_be_bytes(),
                &(name.name.len() as u16).to_be_bytes(),
                name.name,
                [name.created, name.updated, name.size]
                    .map(u64::to_be_bytes)
                    .as_flattened(),
            ],
        )
    }

    /// Adds a name. False if there is no room.
    #[must_use]
    pub fn push_name(&mut self, name: &Name<'_>) -> bool {
        let fits = name.room() <= self.room();
        if fits {
            self.names_end = self.write_name(self.names_end, name);
        }
        fits
    }

    /// Replaces the name that has the same id. False, with no change, if there is no room.
    #[must_use]
    pub fn replace_name(&mut self, name: &Name<'_>) -> bool {
        let Some(span) = self.name_span(name.id) else {
            return false;
        };
        let fits = name.room() <= self.room() + span.len();
        if fits {
            self.resize_name(&span, name.room());
            self.write_name(span.start, name);
        }
        fits
    }

    pub fn remove_name(&mut self, id: u32) {
        if let Some(span) = self.name_span(id) {
            self.resize_name(&span, 0);
        }
    }

    fn resize_name(&mut self, span: &Range<usize>, length: usize) {
        self.bytes
            .copy_within(span.end..self.names_end, span.start + length);
        self.names_end = self.names_end + length - span.len();
    }

    pub fn runs(&self) -> impl Iterator<Item = Run<'_>> {
        let mut at = BODY;
        iter::from_fn(move || {
            let head = Some(at).filter(|at| *at > self.keys_start)? - RUN_HEAD;
            at = head - RECORD * usize::from(u16_at(&*self.bytes, head + 4));
            let records = self.bytes[at..head].as_chunks().0;
            Some(Run {
                id: u32_at(&*self.bytes, head),
                head,
                records,
            })
        })
    }

    /// The entry's first run in this page; only a damaged entry has a second.
    pub fn run(&self, id: u32) -> Option<Run<'_>> {
        self.runs().find(|run| run.id == id)
    }

    fn run_position(&self, id: u32) -> Option<(usize, usize)> {
        self.run(id).map(|run| (run.head, run.len()))
    }

    fn write_record(&mut self, at: usize, record: &Record) {
        let Record {
            block: BlockId { file, number },
            size,
            wrapped,
        } = record;
        let fields: [&[u8]; 4] = [
            &file.to_be_bytes(),
            &number.to_be_bytes(),
            &size.to_be_bytes(),
            wrapped,
        ];
        put(&mut *self.bytes, at, &fields);
    }

    fn write_run_head(&mut self, head: usize, id: u32, count: usize) {
        put(
            &mut *self.bytes,
            head,
            &[&id.to_be_bytes(), &(count as u16).to_be_bytes(), &[0; 4]],
        );
    }

    /// Adds a record to the entry's run, which it starts if need be. False if there is no room.
    #[must_use]
    pub fn push_record(&mut self, id: u32, record: &Record) -> bool {
        let (head, count) = match self.run_position(id) {
            Some((head, count)) if count < MAX_RUN && RECORD <= self.room() => (head, count),
            None if SMALLEST_RUN <= self.room() => {
                self.keys_start -= RUN_HEAD;
                (self.keys_start, 0)
            }
            _ => return false,
        };
        let bottom = head - RECORD * count;
        self.bytes
            .copy_within(self.keys_start..bottom, self.keys_start - RECORD);
        self.keys_start -= RECORD;
        self.write_record(bottom - RECORD, record);
        self.write_run_head(head, id, count + 1);
        true
    }

    /// False if the run has no such record.
    #[must_use]
    pub fn replace_record(&mut self, id: u32, index: usize, record: &Record) -> bool {
        let found = self.run_position(id).filter(|(_, count)| index < *count);
        found
            .map(|(head, _)| self.write_record(head - RECORD * (index + 1), record))
            .is_some()
    }

    /// Keeps the first `keep` records of the entry's run; with none kept, the run goes.
    pub fn cut_run(&mut self, id: u32, keep: usize) {
        let Some((head, count)) = self.run_position(id) else {
            return;
        };
        let keep = keep.min(count);
        self.write_run_head(head, id, keep);
        let cut = RECORD * (count - keep) + if keep == 0 { RUN_HEAD } else { 0 };
        self.bytes.copy_within(
            self.keys_start..head - RECORD * count,
            self.keys_start + cut,
        );
        self.keys_start += cut;
    }
}
