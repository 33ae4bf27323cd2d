//! A wallet's open files, addressed by block.

use std::io;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::{panic, slice};

use hashbrown::HashMap;

use super::patched::Patch;
use super::witness::Witness;
use super::{Access, Holder, Storage, Volume};
use crate::error::{DamageKind, Error, Result};
use crate::format::master::Place;
use crate::format::{BLOCK, Block, BlockId, WALLET_FILE, blank};
use crate::pipeline::lock;

pub(super) struct OpenFile {
    id: u32,
    pub path: PathBuf,
    pub storage: Box<dyn Storage>,
    unsynced: AtomicBool,
    /// Held through each change, so that it and the file never disagree by our own doing.
    witness: Mutex<Witness>,
}

impl OpenFile {
    fn check_undisturbed(&self, witness: &Witness) -> Result<()> {
        let agrees = witness.agrees(&*self.storage);
        if agrees.map_err(|it| Error::io("read", &self.path, it))? && self.storage.is_in_place() {
            return Ok(());
        }
        Err(Error::Replaced {
            path: self.path.clone(),
        })
    }
}

pub(crate) struct Disk {
    /// The wallet file first.
    pub(super) files: Vec<OpenFile>,
    pub(super) access: Access,
    /// The images of a complete journal that a reader may not write in place.
    pub(super) overlay: HashMap<u32, Box<Block>>,
    /// The same for a replacement, which concerns all files.
    pub(super) patch: Option<Arc<Patch>>,
    /// The first block of the commit's journal that opening found.
    pub(super) journal_at: Option<u32>,
    /// What the commit that opening finished had freed.
    pub unwiped: Vec<(u32, Range<u32>)>,
    /// Whether the end of the wallet file cannot be read, so that a journal may be there.
    pub hides_its_end: bool,
    /// Whether it ends with a replacement, and the header that may name that cannot be read.
    pub(super) hides_its_fence: bool,
    pub holder: Option<Arc<Holder>>,
    poisoned: AtomicBool,
}

impl Disk {
    /// Opens the wallet file, and finishes or overlays its journal.
    pub fn open(volume: &dyn Volume, access: Access) -> Result<Self> {
        let mut disk = Self {
            files: Vec::new(),
            access,
            overlay: HashMap::new(),
            patch: None,
            journal_at: None,
            unwiped: Vec::new(),
            hides_its_end: false,
            hides_its_fence: false,
            holder: None,
            poisoned: AtomicBool::new(false),
        };
        let storage = volume.open_wallet(access)?;
        if access != Access::Peek {
            disk.holder = volume.identity().map(Holder::register);
        }
        disk.push(WALLET_FILE, volume.path().to_owned(), storage)?;
        disk.watch(BlockId::in_wallet(Place::ROOT.block))?;
        if !disk.recover_replacement(volume)? {
            disk.recover()?;
        }
        Ok(disk)
    }

    pub(super) fn push(&mut self, id: u32, path: PathBuf, storage: Box<dyn Storage>) -> Result<()> {
        let storage = match &self.patch {
            Some(patch) => patch.over(id, storage.into()),
            None => storage,
        };
        let witness = Witness::of(&*storage).map_err(|error| Error::io("read", &path, error))?;
        self.files.push(OpenFile {
            id,
            path,
            storage,
            unsynced: AtomicBool::new(false),
            witness: Mutex::new(witness),
        });
        self.watch(BlockId {
            file: id,
            number: 0,
        })
    }

    /// From now on, a writer stops if another program changes this block.
    pub fn watch(&self, block: BlockId) -> Result<()> {
        let file = self.file(block.file)?;
        if self.access.writes() {
            lock(&file.witness).watch(&*file.storage, block.number);
        }
        Ok(())
    }

    pub(super) fn file(&self, id: u32) -> Result<&OpenFile> {
        let found = self.files.iter().find(|file| file.id == id);
        found.ok_or_else(|| {
            Error::corrupted(DamageKind::DataFile, format!("data file {id} is missing"))
        })
    }

    pub fn is_writable(&self) -> bool {
        self.access.writes()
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
        u32::try_from(self.length(id)? / BLOCK as u64).map_err(|_| {
            Error::corrupted(
                DamageKind::Header,
                "the file is larger than the format allows",
            )
        })
    }

    /// Reads from the start of a block on.
    pub fn read_bytes(&self, start: BlockId, buffer: &mut [u8]) -> Result<()> {
        let file = self.file(start.file)?;
        file.storage
            .read(offset(start.number), buffer)
            .map_err(|error| match error.kind() {
                io::ErrorKind::UnexpectedEof => Error::corrupted(
                    DamageKind::Truncated,
                    format!("the file is truncated at or after {start}"),
                ),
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

    /// The same for neighbours, in one call.
    pub fn read_blocks(&self, start: u32, blocks: &mut [Block]) -> Result<()> {
        self.read(BlockId::in_wallet(start), blocks)?;
        for (number, block) in (start..=u32::MAX).zip(blocks) {
            if let Some(image) = self.overlay.get(&number) {
                *block = **image;
            }
        }
        Ok(())
    }

    /// A refused write to a full disk leaves the files in a known state; any other failure poisons.
    pub fn write(&self, start: BlockId, bytes: &[u8]) -> Result<()> {
        self.change(start.file, bytes.len(), |storage, witness| {
            let written = storage.write(offset(start.number), bytes);
            match written {
                Ok(()) => witness.note_write(start.number, bytes.as_chunks().0),
                Err(_) => witness.look_again(storage)?,
            }
            written
        })
    }

    /// Cuts a file that is longer than this many blocks.
    pub fn cut(&self, id: u32, blocks: u32) -> Result<()> {
        if self.length(id)? <= offset(blocks) {
            return Ok(());
        }
        self.change(id, BLOCK, |storage, witness| {
            let cut = storage.set_length(offset(blocks));
            witness.look_again(storage).and(cut)
        })
    }

    /// A file that is no longer the one that we read gets nothing.
    fn change(
        &self,
        id: u32,
        size: usize,
        step: impl FnOnce(&dyn Storage, &mut Witness) -> io::Result<()>,
    ) -> Result<()> {
        self.check()?;
        let file = self.file(id)?;
        let mut witness = lock(&file.witness);
        let result = file.check_undisturbed(&witness).and_then(|()| {
            step(&*file.storage, &mut witness)
                .map_err(|error| Error::writing(&file.path, size as u64, error))
        });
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

    /// A program that takes no lock, such as git or cp, may have moved, replaced or overwritten a file.
    pub fn check_undisturbed(&self) -> Result<()> {
        let mut files = self.files.iter().filter(|_| self.access.writes());
        files.try_for_each(|file| file.check_undisturbed(&lock(&file.witness)))
    }

    /// Whether the open files still hold what we left in them, whatever became of their names.
    pub fn is_intact(&self) -> bool {
        let agrees = |file: &OpenFile| lock(&file.witness).agrees(&*file.storage);
        self.files.iter().all(|file| agrees(file).unwrap_or(false))
    }

    pub fn admit_readers(&self) -> Result<()> {
        self.file(WALLET_FILE)?.storage.admit_readers();
        Ok(())
    }

    /// Runs a change of live blocks while no admitted reader is inside.
    pub(super) fn without_readers(&self, change: impl FnOnce() -> Result<()>) -> Result<()> {
        let OpenFile { storage, path, .. } = self.file(WALLET_FILE)?;
        if !storage.exclude_readers(true) {
            return Err(Error::busy(path));
        }
        let result = change();
        storage.exclude_readers(false);
        result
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

pub(super) fn offset(number: u32) -> u64 {
    u64::from(number) * BLOCK as u64
}
