//! A wallet's open files, addressed by block.

use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::{panic, slice};

use hashbrown::HashMap;

use super::{Access, Storage, Volume};
use crate::error::{Error, Result};
use crate::format::header::{self, Header};
use crate::format::{BLOCK, Block, BlockId, WALLET_FILE, array_at, blank};

struct OpenFile {
    id: u32,
    path: PathBuf,
    storage: Box<dyn Storage>,
    unsynced: AtomicBool,
    /// Some file systems count no links at all.
    was_linked: bool,
}

pub(crate) struct Disk {
    /// The wallet file first.
    files: Vec<OpenFile>,
    /// The images of a complete journal that a reader may not write in place.
    pub(super) overlay: HashMap<u32, Box<Block>>,
    /// What the commit that opening finished had freed.
    pub unwiped: Vec<(u32, Range<u32>)>,
    poisoned: AtomicBool,
}

/// The header of any wallet or data file, as it is on the disk.
pub(crate) fn read_header(path: &Path, storage: &dyn Storage) -> Result<Header> {
    let failed = |error| Error::io("read", path, error);
    let mut block = [0; BLOCK];
    let length = storage.length().map_err(failed)?.min(BLOCK as u64) as usize;
    storage.read(0, &mut block[..length]).map_err(failed)?;
    header::recognise(&block[..length]).map_err(|cause| Error::NotAWallet {
        path: path.to_owned(),
        cause,
    })?;
    if length < BLOCK {
        return Err(Error::corrupted("the file is truncated within its header"));
    }
    decode_header(&block)
}

fn decode_header(block: &Block) -> Result<Header> {
    Header::decode(block).map_err(|flaw| Error::corrupted(format!("its header {flaw}")))
}

impl Disk {
    /// Opens the wallet file, and finishes or overlays its journal.
    pub fn open(volume: &dyn Volume, access: Access) -> Result<Self> {
        let mut disk = Self {
            files: Vec::new(),
            overlay: HashMap::new(),
            unwiped: Vec::new(),
            poisoned: AtomicBool::new(false),
        };
        disk.push(
            WALLET_FILE,
            volume.path().to_owned(),
            volume.open_wallet(access)?,
        );
        disk.recover(access.writes())?;
        Ok(disk)
    }

    fn push(&mut self, id: u32, path: PathBuf, storage: Box<dyn Storage>) {
        self.files.push(OpenFile {
            id,
            path,
            was_linked: storage.is_linked(),
            storage,
            unsynced: AtomicBool::new(false),
        });
    }

    /// With a list for `problems`, damage is noted there and the best guess is returned.
    pub fn header(&self, problems: Option<&mut Vec<String>>) -> Result<Header> {
        let file = self.file(WALLET_FILE)?;
        let header = match self.overlay.get(&0) {
            Some(image) => decode_header(image),
            None => read_header(&file.path, &*file.storage),
        };
        match (header, problems) {
            (Ok(header), _) if header.storage_id != WALLET_FILE => Err(Error::NotAWallet {
                path: file.path.clone(),
                cause: "it is one of a wallet's data files",
            }),
            (Err(error), Some(problems)) if self.has_root_master() => {
                problems.push(error.into_cause());
                let block = self.read_block(0)?;
                let bare = Header {
                    uuid: array_at(&*block, 16),
                    ..Header::default()
                };
                Ok(Header::decode_unchecked(&block).unwrap_or(bare))
            }
            (header, _) => header,
        }
    }

    /// Tells a wallet that lost its header from a file that never was one.
    fn has_root_master(&self) -> bool {
        self.read_block(1)
            .is_ok_and(|block| block.starts_with(&[1, 1, 0x0f, 0xd0, 0, 0, 0, 1]))
    }

    /// With a list for `problems`, a missing or damaged data file is noted there.
    pub fn open_data_files(
        &mut self,
        volume: &dyn Volume,
        header: &Header,
        writable: bool,
        mut problems: Option<&mut Vec<String>>,
    ) -> Result<()> {
        for &id in &header.data_files {
            let checked = volume
                .open_data(&header.data_file_name(id), writable)
                .and_then(|(path, storage)| {
                    let found = read_header(&path, &*storage);
                    self.push(id, path, storage);
                    match found {
                        Ok(found) if (found.uuid, found.storage_id) == (header.uuid, id) => Ok(()),
                        Ok(_) => Err(Error::corrupted(format!(
                            "data file {id} belongs elsewhere"
                        ))),
                        Err(error) => Err(Error::corrupted(format!(
                            "data file {id}: {}",
                            error.into_cause()
                        ))),
                    }
                });
            match (checked, &mut problems) {
                (Err(error), Some(problems)) => problems.push(error.into_cause()),
                (checked, _) => checked?,
            }
        }
        Ok(())
    }

    fn file(&self, id: u32) -> Result<&OpenFile> {
        let found = self.files.iter().find(|file| file.id == id);
        found.ok_or_else(|| Error::corrupted(format!("data file {id} is missing")))
    }

    pub fn file_ids(&self) -> impl Iterator<Item = u32> {
        self.files.iter().map(|file| file.id)
    }

    pub fn paths(&self) -> Vec<PathBuf> {
        self.files.iter().map(|file| file.path.clone()).collect()
    }

    pub fn length(&self, id: u32) -> Result<u64> {
        let file = self.file(id)?;
        file.storage
            .length()
            .map_err(|error| Error::io("read", &file.path, error))
    }

    pub fn total_length(&self) -> Result<u64> {
        self.file_ids().map(|id| self.length(id)).sum()
    }

    /// A crash while a file grows can leave part of a block after these.
    pub fn whole_blocks(&self, id: u32) -> Result<u32> {
        u32::try_from(self.length(id)? / BLOCK as u64)
            .map_err(|_| Error::corrupted("the file is larger than the format allows"))
    }

    /// Reads from the start of a block on.
    pub fn read_bytes(&self, start: BlockId, buffer: &mut [u8]) -> Result<()> {
        let file = self.file(start.file)?;
        file.storage
            .read(offset(start.number), buffer)
            .map_err(|error| match error.kind() {
                io::ErrorKind::UnexpectedEof => {
                    Error::corrupted(format!("the file is truncated at or after {start}"))
                }
                _ => Error::io("read", &file.path, error),
            })
    }

    pub fn read(&self, start: BlockId, blocks: &mut [Block]) -> Result<()> {
        self.read_bytes(start, blocks.as_flattened_mut())
    }

    /// A header, master or directory block: those that a journal can replace.
    pub fn read_block(&self, number: u32) -> Result<Box<Block>> {
        if let Some(image) = self.overlay.get(&number) {
            return Ok(image.clone());
        }
        let mut block = blank();
        self.read(BlockId::in_wallet(number), slice::from_mut(&mut *block))?;
        Ok(block)
    }

    /// A refused write to a full disk leaves the files in a known state; any other failure poisons.
    pub fn write(&self, start: BlockId, bytes: &[u8]) -> Result<()> {
        self.change(start.file, bytes.len(), |storage| {
            storage.write(offset(start.number), bytes)
        })
    }

    /// Cuts a file that is longer than this many blocks.
    pub fn cut(&self, id: u32, blocks: u32) -> Result<()> {
        if self.length(id)? <= offset(blocks) {
            return Ok(());
        }
        self.change(id, BLOCK, |storage| storage.set_length(offset(blocks)))
    }

    fn change(
        &self,
        id: u32,
        size: usize,
        step: impl FnOnce(&dyn Storage) -> io::Result<()>,
    ) -> Result<()> {
        self.check()?;
        let file = self.file(id)?;
        let result =
            step(&*file.storage).map_err(|error| Error::writing(&file.path, size as u64, error));
        // Afterwards, since a sync on another thread may have missed this change.
        file.unsynced.store(true, Ordering::SeqCst);
        if matches!(result, Err(Error::Io { .. })) {
            self.poison();
        }
        result
    }

    /// Makes all earlier changes durable. A failure poisons, whatever its cause: the system may
    /// have dropped the data, and a second sync would not say so.
    pub fn sync(&self) -> Result<()> {
        self.check()?;
        for file in self
            .files
            .iter()
            .filter(|file| file.unsynced.swap(false, Ordering::SeqCst))
        {
            file.storage.sync().map_err(|error| {
                self.poison();
                Error::writing(&file.path, BLOCK as u64, error)
            })?;
        }
        Ok(())
    }

    /// A program that takes no lock, such as git, may have put another file in the place of ours.
    pub fn check_linked(&self) -> Result<()> {
        let gone = self
            .files
            .iter()
            .find(|file| file.was_linked && !file.storage.is_linked());
        gone.map_or(Ok(()), |file| {
            Err(Error::Replaced {
                path: file.path.clone(),
            })
        })
    }

    /// Runs a change that calls the caller's code. If that panics and the caller goes on,
    /// the half-made change must not reach the disk.
    pub fn poison_on_panic<T>(&self, change: impl FnOnce() -> T) -> T {
        panic::catch_unwind(panic::AssertUnwindSafe(change)).unwrap_or_else(|payload| {
            self.poison();
            panic::resume_unwind(payload)
        })
    }

    pub fn poison(&self) {
        self.poisoned.store(true, Ordering::Relaxed);
    }

    pub fn check(&self) -> Result<()> {
        if self.poisoned.load(Ordering::Relaxed) {
            Err(Error::Poisoned)
        } else {
            Ok(())
        }
    }
}

fn offset(number: u32) -> u64 {
    u64::from(number) * BLOCK as u64
}
