//! The second version of the journal, which replaces any number of blocks in all of a wallet's files.
//!
//! It counts only while a *fence* in the header names it. Older tools cannot replay it, and the
//! fence makes them refuse the file.

use std::ops::Range;

use super::header::MAGIC;
use super::journal::{CARRIED, Layout};
use super::{BLOCK, Block, WALLET_FILE, blank, put, u32_at};

const SECOND: Layout = Layout(b"akt journal v2\0\0", |files, runs| {
    36 + 8 * files + 16 * runs
});
const FENCED_VERSION: &[u8; 4] = &[0, 2, 0, 1];
const MARK: &[u8; 16] = b"\0\0akt installs\0\0";

/// A header lists fewer.
pub(crate) const MAX_FILES: usize = 128;

pub(crate) type Checksum = [u8; 32];

/// The index, which follows the new contents of the blocks.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Replacement {
    /// It names the data files.
    pub uuid: [u8; 16],
    /// Random, so that no two journals have the same checksum.
    pub nonce: [u8; 16],
    /// Where the images start in the wallet file: past its old end and its new one.
    pub images_at: u32,
    /// The storage id and the new count of blocks of each file, by rising id.
    pub files: Vec<(u32, u32)>,
    /// By rising file and number. The first starts with the header's image.
    pub runs: Vec<Run>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Run {
    pub file: u32,
    pub blocks: Range<u32>,
    /// How many images come before its own. `None` if it is to be zeros.
    pub image: Option<u64>,
}

impl Replacement {
    pub fn length_of(&self, file: u32) -> Option<u32> {
        let found = self.files.iter().find(|(id, _)| *id == file);
        found.map(|(_, blocks)| *blocks)
    }

    /// The block after the images.
    pub fn index_at(&self) -> u64 {
        let mut ends = (self.runs.iter()).filter_map(|it| Some(it.image? + it.blocks.len() as u64));
        let bytes = ends.next_back().unwrap_or(0) * BLOCK as u64;
        u64::from(self.images_at) + bytes.div_ceil(CARRIED as u64)
    }

    /// The blocks of the index, which end with its checksum.
    pub fn encode(&self) -> Vec<u8> {
        let files = self.files.iter().flat_map(|&(id, blocks)| [id, blocks]);
        let runs = self.runs.iter().flat_map(|run| {
            let Range { start, end } = run.blocks;
            [run.file, start, end, run.image.is_some().into()]
        });
        let words = [self.images_at].into_iter().chain(files).chain(runs);
        let payload =
            (self.uuid.into_iter().chain(self.nonce)).chain(words.flat_map(u32::to_be_bytes));
        let counts = [self.files.len() as u32, self.runs.len() as u32];
        SECOND.encode(self.index_at() as u32, counts, &Vec::from_iter(payload))
    }

    /// The complete index that ends with block `last`, if there is one.
    pub fn decode(
        last: u32,
        read: impl FnMut(u32) -> Option<Box<Block>>,
    ) -> Option<(Self, Checksum)> {
        let (start, [files, runs], mut stream) = SECOND.open(last, read)?;
        let mut index = Self {
            uuid: stream.take()?,
            nonce: stream.take()?,
            images_at: u32::from_be_bytes(stream.take()?),
            ..Self::default()
        };
        for _ in 0..files {
            let bytes = stream.take::<8>()?;
            let file = (u32_at(&bytes, 0), u32_at(&bytes, 4));
            let rises = index.files.last().is_none_or(|before| before.0 < file.0);
            let is_valid = rises && index.files.len() < MAX_FILES;
            index.files.push(is_valid.then_some(file)?);
        }
        let mut images = 0;
        for _ in 0..runs {
            let bytes = stream.take::<16>()?;
            let [file, first, end, has_images] = [0, 4, 8, 12].map(|at| u32_at(&bytes, at));
            let follows = match index.runs.last() {
                Some(before) => (before.file, before.blocks.end) <= (file, first),
                None => (file, first, has_images) == (WALLET_FILE, 0, 1),
            };
            let is_valid = follows && first < end && end <= index.length_of(file)?;
            index.runs.push((is_valid && has_images < 2).then_some(Run {
                file,
                blocks: first..end,
                image: (has_images == 1).then_some(images),
            })?);
            images += u64::from(has_images) * u64::from(end - first);
        }
        let is_valid = runs > 0
            && index.length_of(WALLET_FILE)? <= index.images_at
            && index.index_at() == u64::from(start);
        Some((index, stream.finish().filter(|_| is_valid)?))
    }
}

/// Changes only the header's first sector, so that it is there whole or not at all.
pub(crate) fn fenced(header: &Block, checksum: &Checksum) -> Block {
    let mut block = *header;
    put(&mut block, 0, &[MAGIC, FENCED_VERSION]);
    put(&mut block, 32, &[checksum]);
    block
}

/// The checksum of the journal that a fenced header names.
pub(crate) fn fence_of(header: &Block) -> Option<&Checksum> {
    let rest = header.strip_prefix(MAGIC)?.strip_prefix(FENCED_VERSION)?;
    // With a wallet file's storage id and block size still there, only the version is wrong.
    let is_ordinary = [32, 36].map(|at| u32_at(header, at)) == [WALLET_FILE, BLOCK as u32];
    rest[16..].first_chunk().filter(|_| !is_ordinary)
}

/// The last block of each data file that this journal may write to. Its type makes it free space.
pub(crate) fn mark(checksum: &Checksum) -> Box<Block> {
    let mut block = blank();
    put(&mut *block, 0, &[MARK, checksum]);
    block
}
