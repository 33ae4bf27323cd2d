//! Shows a reader the files as they will be once a committed replacement is finished.

use std::io;
use std::sync::Arc;

use super::Storage;
use super::disk::offset;
use crate::format::BLOCK;
use crate::format::journal::CARRIED;
use crate::format::replacement::Replacement;

pub(super) struct Patch {
    pub index: Replacement,
    /// The wallet file as it is.
    pub journal: Arc<dyn Storage>,
}

/// Reads from byte `at` of the images on.
pub(super) fn read_images(
    (journal, images_at): (&dyn Storage, u32),
    at: u64,
    buffer: &mut [u8],
) -> io::Result<()> {
    let (first, skipped) = (at / CARRIED as u64, (at % CARRIED as u64) as usize);
    let mut stored = vec![0; (skipped + buffer.len()).div_ceil(CARRIED) * BLOCK];
    journal.read(offset(images_at) + first * BLOCK as u64, &mut stored)?;
    let (mut rest, mut skipped) = (buffer, skipped);
    for block in stored.chunks(BLOCK) {
        let carried = &block[BLOCK - CARRIED + std::mem::take(&mut skipped)..];
        let part;
        (part, rest) = rest.split_at_mut(rest.len().min(carried.len()));
        part.copy_from_slice(&carried[..part.len()]);
    }
    Ok(())
}

impl Patch {
    pub fn over(self: &Arc<Self>, file: u32, old: Arc<dyn Storage>) -> Box<dyn Storage> {
        let patch = Arc::clone(self);
        Box::new(Patched { patch, file, old })
    }
}

struct Patched {
    patch: Arc<Patch>,
    file: u32,
    old: Arc<dyn Storage>,
}

impl Storage for Patched {
    fn read(&self, mut at: u64, mut buffer: &mut [u8]) -> io::Result<()> {
        if at + buffer.len() as u64 > self.length()? {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let Patch { index, journal } = &*self.patch;
        while !buffer.is_empty() {
            let passed = (index.runs)
                .partition_point(|it| (it.file, offset(it.blocks.end)) <= (self.file, at));
            let next = index.runs.get(passed).filter(|it| it.file == self.file);
            let inside = next.filter(|it| offset(it.blocks.start) <= at);
            let end = inside
                .map(|it| it.blocks.end)
                .or(next.map(|it| it.blocks.start));
            let count = end.map_or(u64::MAX, |end| offset(end) - at);
            let part;
            (part, buffer) = buffer.split_at_mut(count.min(buffer.len() as u64) as usize);
            match inside.map(|run| (run.image, at - offset(run.blocks.start))) {
                None => self.old.read(at, part)?,
                Some((None, _)) => part.fill(0),
                Some((Some(image), within)) => {
                    let images = (&**journal, index.images_at);
                    read_images(images, image * BLOCK as u64 + within, part)?;
                }
            }
            at += part.len() as u64;
        }
        Ok(())
    }

    fn length(&self) -> io::Result<u64> {
        let new = self.patch.index.length_of(self.file);
        new.map_or_else(|| self.old.length(), |blocks| Ok(offset(blocks)))
    }

    fn write(&self, _: u64, _: &[u8]) -> io::Result<()> {
        Err(io::ErrorKind::ReadOnlyFilesystem.into())
    }

    fn set_length(&self, _: u64) -> io::Result<()> {
        Err(io::ErrorKind::ReadOnlyFilesystem.into())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }
}
