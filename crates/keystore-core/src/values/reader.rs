//! A value as `Read` and `Seek`.

use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;

use super::Values;
use super::batch::BATCH_BYTES;
use crate::crypto::Buffer;
use crate::directory::Handle;
use crate::error::Result;

/// Its errors carry an [`Error`](crate::Error) inside.
pub(crate) struct Reader<'a> {
    values: &'a Values,
    handle: Handle,
    position: u64,
    /// Saves small reads from verifying one block many times.
    ahead: Buffer,
    ahead_covers: Range<u64>,
}

impl<'a> Reader<'a> {
    pub fn new(values: &'a Values, handle: Handle) -> Self {
        Self {
            values,
            handle,
            position: 0,
            ahead: Buffer::default(),
            ahead_covers: 0..0,
        }
    }

    fn size(&self) -> u64 {
        self.values.directory[self.handle].stored()
    }

    fn copy_to(&mut self, buffer: &mut [u8]) -> Result<usize> {
        let left = self.size().saturating_sub(self.position);
        if !self.ahead_covers.contains(&self.position) {
            let wanted = left.min(BATCH_BYTES as u64) as usize;
            if buffer.len() >= wanted {
                return self.values.read_at(self.handle, self.position, buffer);
            }
            self.ahead_covers = 0..0;
            self.ahead.grow_to(wanted);
            let read =
                self.values
                    .read_at(self.handle, self.position, &mut self.ahead[..wanted])?;
            self.ahead_covers = self.position..self.position + read as u64;
        }
        let Range { start, end } = self.ahead_covers;
        let ready = &self.ahead[(self.position - start) as usize..(end - start) as usize];
        let count = ready.len().min(buffer.len());
        buffer[..count].copy_from_slice(&ready[..count]);
        Ok(count)
    }
}

impl Read for Reader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.copy_to(buffer).map_err(io::Error::other)?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for Reader<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(distance) => self.size().checked_add_signed(distance),
            SeekFrom::Current(distance) => self.position.checked_add_signed(distance),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
