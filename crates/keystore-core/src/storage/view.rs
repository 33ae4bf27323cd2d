//! A wallet's files as its last commit left them, without any key.

use std::io;
use std::sync::Arc;

use super::disk::offset;
use super::{Access, Disk, Volume};
use crate::error::{Error, Result};
use crate::format::{BLOCK, Block, BlockId, WALLET_FILE, array_at};

#[derive(Clone)]
pub(crate) struct View {
    pub(super) disk: Arc<Disk>,
    /// The storage id and the count of blocks of each file, the wallet file first.
    pub layout: Vec<(u32, u32)>,
}

impl Disk {
    /// Opens all files. With `tolerant`, data files that are missing or foreign are left out.
    /// Also returns the wallet's UUID.
    pub(super) fn open_all(
        volume: &dyn Volume,
        access: Access,
        tolerant: bool,
    ) -> Result<(Self, [u8; 16])> {
        let mut disk = Self::open(volume, access)?;
        let header = disk.headers(tolerant)?.likeliest;
        disk.open_data_files(volume, &header, tolerant.then_some(&mut Vec::new()))?;
        Ok((disk, header.uuid))
    }
}

impl View {
    pub fn open(volume: &dyn Volume, access: Access, tolerant: bool) -> Result<Self> {
        Self::before_journal(Arc::new(Disk::open_all(volume, access, tolerant)?.0))
    }

    /// The files of an open wallet. A writer has cut its journal off.
    pub fn of(disk: &Arc<Disk>) -> Result<Self> {
        disk.check()?;
        let journal_at = disk.journal_at.filter(|_| !disk.is_writable());
        Self::up_to(Arc::clone(disk), journal_at)
    }

    pub(super) fn before_journal(disk: Arc<Disk>) -> Result<Self> {
        let journal_at = disk.journal_at;
        Self::up_to(disk, journal_at)
    }

    fn up_to(disk: Arc<Disk>, journal_at: Option<u32>) -> Result<Self> {
        let size = |id| match journal_at.filter(|_| id == WALLET_FILE) {
            Some(blocks) => Ok((id, blocks)),
            None => Ok((id, disk.whole_blocks(id)?)),
        };
        let mut layout: Vec<_> = disk.file_ids().map(size).collect::<Result<_>>()?;
        layout.sort_unstable();
        Ok(Self { disk, layout })
    }

    /// 0 for a file that it lacks.
    pub fn length_of(&self, file: u32) -> u32 {
        let found = self.layout.iter().find(|(id, _)| *id == file);
        found.map_or(0, |(_, blocks)| *blocks)
    }

    pub fn read(&self, start: BlockId, blocks: &mut [Block]) -> Result<()> {
        check_within(start, blocks.len(), self.length_of(start.file))?;
        let (file, at) = (self.disk.file(start.file)?, offset(start.number));
        (self.read_at(start.file, at, blocks.as_flattened_mut()))
            .map_err(|error| Error::io("read", &file.path, error))
    }

    /// The bytes lie within the layout.
    pub(super) fn read_at(&self, file: u32, at: u64, buffer: &mut [u8]) -> io::Result<()> {
        let storage = &self.disk.file(file).map_err(io::Error::other)?.storage;
        let mut present = buffer.len();
        // A writer that admits readers may cut off what it has not committed.
        while let Err(error) = storage.read(at, &mut buffer[..present]) {
            if error.kind() != io::ErrorKind::UnexpectedEof || present == 0 {
                return Err(error);
            }
            present = (storage.length()?.saturating_sub(at)).min(present as u64 - 1) as usize;
            if present == 0 {
                break;
            }
        }
        buffer[present..].fill(0);
        let end = at + buffer.len() as u64;
        for (number, image) in self.disk.overlay.iter().filter(|_| file == WALLET_FILE) {
            let start = offset(*number);
            let (from, to) = (start.max(at), end.min(start + BLOCK as u64));
            if from < to {
                buffer[(from - at) as usize..(to - at) as usize]
                    .copy_from_slice(&image[(from - start) as usize..(to - start) as usize]);
            }
        }
        Ok(())
    }

    /// The tag of the root's master block, which each of its commits changes.
    pub(super) fn version(&self) -> Option<[u8; 32]> {
        let mut block = [0; BLOCK];
        self.read_at(WALLET_FILE, offset(1), &mut block).ok()?;
        Some(array_at(&block, BLOCK - 32))
    }
}

pub(super) fn check_within(start: BlockId, count: usize, length: u32) -> Result<()> {
    if u64::from(start.number) + count as u64 > u64::from(length) {
        return Err(Error::invalid(format!(
            "{count} blocks from {start} on reach past the end of the file"
        )));
    }
    Ok(())
}
