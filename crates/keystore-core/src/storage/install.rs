//! Replaces the contents of all of a wallet's files atomically, and recovers from an interruption of
//! that. `docs/safety.md` argues why it is safe.

use std::ops::Range;
use std::sync::Arc;

use super::commit::{ZEROS, unfinished};
use super::patched::{Patch, read_images};
use super::{Disk, Volume};
use crate::crypto::Random;
use crate::error::{DamageKind, Error, Result};
use crate::format::header::Header;
use crate::format::journal::{CARRIED, spread};
use crate::format::replacement::{Checksum, Replacement, Run, fence_of, fenced, mark};
use crate::format::{BLOCK, Block, BlockId, WALLET_FILE, array_at, blank};

const HEADER: BlockId = BlockId::in_wallet(0);

/// What the files are to hold.
pub(super) trait Source {
    /// The storage id and the count of blocks of each file, by rising id.
    fn layout(&self) -> Vec<(u32, u32)>;

    /// The blocks that may differ from the present ones, in rising order.
    fn candidates(&self, file: u32) -> Vec<Range<u32>>;

    fn read(&self, start: BlockId, blocks: &mut [Block]) -> Result<()>;
}

/// Cuts a range into parts that fit in [`ZEROS`].
fn parts(file: u32, blocks: Range<u32>) -> impl Iterator<Item = (BlockId, usize)> {
    let count = move |number| ZEROS.len().min((blocks.end - number) as usize);
    (blocks.step_by(ZEROS.len())).map(move |number| (BlockId { file, number }, count(number)))
}

impl Disk {
    /// Opens the data files among `files` that are not open yet. With `create`, it makes those that
    /// are missing.
    pub(super) fn open_named(
        &mut self,
        volume: &dyn Volume,
        (uuid, files): ([u8; 16], &[(u32, u32)]),
        create: bool,
    ) -> Result<()> {
        let header = Header {
            uuid,
            ..Header::default()
        };
        for &(id, _) in files {
            if self.file(id).is_ok() {
                continue;
            }
            let name = header.data_file_name(id);
            let (path, storage) = match volume.open_data(&name, self.access) {
                Err(Error::MissingDataFile { .. }) if create => {
                    volume.create_data(&name)?;
                    volume.open_data(&name, self.access)
                }
                opened => opened,
            }?;
            self.push(id, path, storage)?;
        }
        Ok(())
    }

    /// All files of the source are open for writing.
    pub(super) fn install(&self, source: &dyn Source, uuid: [u8; 16]) -> Result<()> {
        let files = source.layout();
        let old = files
            .iter()
            .map(|&(id, _)| Ok((id, self.whole_blocks(id)?)));
        let old: Vec<_> = old.collect::<Result<_>>()?;
        let mut index = Replacement {
            uuid,
            nonce: Random::new()?.bytes(),
            images_at: self.whole_blocks(WALLET_FILE)?.max(files[0].1),
            files,
            runs: Vec::new(),
        };
        let shrink_back = |_: &Error| {
            let _ = old
                .iter()
                .try_for_each(|&(id, blocks)| self.cut(id, blocks));
        };
        let header = match self.read_block(0) {
            Ok(header) => header,
            // Until the fence is durable, this is the old state's header.
            Err(_) => (self.headers(true)?.likeliest.encode()).unwrap_or_else(blank),
        };
        let checksum = (self.plan(source, &mut index))
            .and_then(|()| self.write_replacement(source, &index))
            .inspect_err(shrink_back)?;
        self.write_header(&fenced(&header, &checksum))
            .inspect_err(|error| {
                // The fence may be there all the same, and must be gone before its journal is.
                if self.write_header(&header).is_ok() {
                    shrink_back(error);
                }
            })?;
        self.replay(&index, &checksum).map_err(unfinished)
    }

    fn write_header(&self, header: &Block) -> Result<()> {
        self.write(HEADER, header).and_then(|()| self.sync())
    }

    fn write_zeros(&self, file: u32, blocks: Range<u32>) -> Result<()> {
        parts(file, blocks)
            .try_for_each(|(at, count)| self.write(at, ZEROS[..count].as_flattened()))
    }

    /// Finds the blocks that differ, and takes the room for them: replay must not find the disk full.
    fn plan(&self, source: &dyn Source, index: &mut Replacement) -> Result<()> {
        let (mut old, mut new) = (ZEROS.to_vec(), ZEROS.to_vec());
        let mut images = 1;
        index.runs.push(Run {
            file: WALLET_FILE,
            blocks: 0..1,
            image: Some(0),
        });
        for &(file, length) in &index.files {
            let end = self.whole_blocks(file)?;
            self.write_zeros(file, end..length)?;
            // What is cut off is wiped first.
            for (start, count) in parts(file, length..end) {
                if self.read(start, &mut old[..count]).is_ok() {
                    self.fill_holes(start, &old[..count])?;
                }
            }
            let candidates = source.candidates(file).into_iter();
            for (start, count) in candidates.flat_map(|blocks| parts(file, blocks)) {
                source.read(start, &mut new[..count])?;
                let is_known = self.read(start, &mut old[..count]).is_ok();
                for ((old, new), number) in old.iter().zip(&new[..count]).zip(start.number..) {
                    if is_known && old == new || (BlockId { file, number }) == HEADER {
                        continue;
                    }
                    if is_known && number < end {
                        self.fill_holes(BlockId { file, number }, std::slice::from_ref(old))?;
                    }
                    let image = (*new != ZEROS[0]).then_some(images);
                    images += u64::from(image.is_some());
                    let goes_on = |run: &&mut Run| {
                        (run.file, run.blocks.end, run.image.is_some())
                            == (file, number, image.is_some())
                    };
                    match index.runs.last_mut().filter(goes_on) {
                        Some(run) => run.blocks.end += 1,
                        None => index.runs.push(Run {
                            file,
                            blocks: number..number + 1,
                            image,
                        }),
                    }
                }
            }
        }
        Ok(())
    }

    /// The journal is durable, and does not count yet.
    fn write_replacement(&self, source: &dyn Source, index: &Replacement) -> Result<Checksum> {
        let encoded = index.encode();
        if index.index_at() + (encoded.len() / BLOCK) as u64 > u64::from(u32::MAX) {
            return Err(Error::invalid("a wallet's file cannot grow past 16 TiB"));
        }
        let (mut pending, mut next) = (Vec::new(), index.images_at);
        let mut append = |blocks: &[u8]| {
            self.write(BlockId::in_wallet(next), blocks)?;
            next += (blocks.len() / BLOCK) as u32;
            Ok::<_, Error>(())
        };
        let mut buffer = ZEROS.to_vec();
        let runs = index.runs.iter().filter(|run| run.image.is_some());
        for (start, count) in runs.flat_map(|run| parts(run.file, run.blocks.clone())) {
            source.read(start, &mut buffer[..count])?;
            pending.extend_from_slice(buffer[..count].as_flattened());
            if pending.len() >= ZEROS.len() * BLOCK {
                let whole = pending.len() / CARRIED * CARRIED;
                append(&spread(pending.drain(..whole).as_slice()))?;
            }
        }
        append(&[spread(&pending).as_slice(), &encoded].concat())?;
        let checksum = array_at(&encoded, encoded.len() - size_of::<Checksum>());
        for &(file, _) in &index.files[1..] {
            let number = self.whole_blocks(file)?;
            self.write(BlockId { file, number }, &*mark(&checksum))?;
        }
        self.sync()?;
        self.check_undisturbed()?;
        Ok(checksum)
    }

    /// Nothing authenticates a journal, and a copy of the wallet file has it too. Only its mark shows
    /// that a file was made ready for it, and that no writer has been there since.
    fn check_marks(&self, index: &Replacement, checksum: &Checksum) -> Result<()> {
        for &(file, length) in &index.files[1..] {
            let mut last = [[0; BLOCK]];
            let number = self.whole_blocks(file)?.saturating_sub(1);
            if number >= length.max(1) {
                self.read(BlockId { file, number }, &mut last)?;
            }
            if last[0] != *mark(checksum) {
                return Err(cannot_finish(&format!(
                    "data file {file} has changed since, perhaps through another copy of the wallet file; \
                     use that copy, or make a whole one with 'akt backup'"
                )));
            }
        }
        Ok(())
    }

    /// The fence and the marks are durable. Replaying again does no harm while they all stand.
    fn replay(&self, index: &Replacement, checksum: &Checksum) -> Result<()> {
        let journal = self.file(WALLET_FILE)?;
        let (mut buffer, mut header) = (ZEROS.to_vec(), blank());
        for Run {
            file,
            blocks,
            image,
        } in &index.runs
        {
            let Some(image) = image else {
                self.write_zeros(*file, blocks.clone())?;
                continue;
            };
            for (start, count) in parts(*file, blocks.clone()) {
                let at = (image + u64::from(start.number - blocks.start)) * BLOCK as u64;
                let images = (&*journal.storage, index.images_at);
                read_images(images, at, buffer[..count].as_flattened_mut())
                    .map_err(|error| Error::io("read", &journal.path, error))?;
                if start == HEADER {
                    *header = buffer[0];
                    buffer[0] = fenced(&header, checksum);
                }
                self.write(start, buffer[..count].as_flattened())?;
            }
        }
        for &(file, length) in &index.files {
            match file {
                WALLET_FILE => self.write_zeros(file, length..index.images_at),
                _ => self.write_zeros(file, length..self.whole_blocks(file)?.saturating_sub(1)),
            }?;
        }
        self.sync()?;
        self.write_header(&header)?;
        self.check_undisturbed()?;
        (index.files.iter().rev()).try_for_each(|&(file, length)| self.cut(file, length))
    }

    /// Gives room on the disk to the blank ones among `blocks`, which may be holes.
    fn fill_holes(&self, start: BlockId, blocks: &[Block]) -> Result<()> {
        let mut number = start.number;
        for same in blocks.chunk_by(|a, b| (*a == ZEROS[0]) == (*b == ZEROS[0])) {
            if same[0] == ZEROS[0] {
                self.write(BlockId { number, ..start }, same.as_flattened())?;
            }
            number += same.len() as u32;
        }
        Ok(())
    }

    /// Finishes a committed replacement: in place for a writer, in memory for a reader. True if
    /// the wallet file ended with the journal of one, committed or not. No data file is open yet.
    pub(super) fn recover_replacement(&mut self, volume: &dyn Volume) -> Result<bool> {
        let Some(last) = self.whole_blocks(WALLET_FILE)?.checked_sub(1) else {
            return Ok(false);
        };
        let found = Replacement::decode(last, |number| self.read_block(number).ok());
        let Some((index, checksum)) = found else {
            return Ok(false);
        };
        let Ok(header) = self.read_block(0) else {
            self.hides_its_fence = true;
            return Ok(true);
        };
        if self.access.writes() {
            // Its writer may have died before the sync that put up the fence, or took it down.
            self.write_header(&header)?;
        }
        if fence_of(&header) != Some(&checksum) {
            // It is a free tail like any other, in which the Ada tool may have written since.
            return Ok(true);
        }
        if self.access.writes() {
            self.open_named(volume, (index.uuid, &index.files), false)?;
            self.check_marks(&index, &checksum)?;
            self.replay(&index, &checksum)?;
            self.files.truncate(1);
        } else if let Some(file) = self.files.pop() {
            let journal = Arc::from(file.storage);
            let patch = Arc::new(Patch { index, journal });
            let patched = patch.over(WALLET_FILE, Arc::clone(&patch.journal));
            self.push(WALLET_FILE, file.path, patched)?;
            self.patch = Some(patch);
        }
        Ok(true)
    }

    /// Fails if opening left a fence standing, behind which the files may be a mix of two states.
    pub fn check_not_half_installed(&self) -> Result<()> {
        if self.hides_its_fence {
            Err(cannot_finish("its header cannot be read"))
        } else if self.read_block(0).is_ok_and(|it| fence_of(&it).is_some()) {
            Err(cannot_finish("its journal is damaged or cannot be read"))
        } else {
            Ok(())
        }
    }
}

fn cannot_finish(cause: &str) -> Error {
    let cause = format!("an interrupted sync cannot be finished: {cause}");
    Error::corrupted(DamageKind::Journal, cause)
}
