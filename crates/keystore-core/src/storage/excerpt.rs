//! A few blocks of a wallet file, with zeros for all others.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::disk::offset;
use super::{Access, Storage, Volume};
use crate::error::{Error, Result};
use crate::format::{BLOCK, Block};

/// Its memory, and the time of a scan, go by the count of its blocks and not by their numbers.
#[derive(Clone)]
pub(crate) struct Excerpt(pub Arc<BTreeMap<u32, Block>>);

impl Volume for Excerpt {
    fn path(&self) -> &Path {
        Path::new("(part of a wallet)")
    }

    fn open_wallet(&self, _: Access) -> Result<Box<dyn Storage>> {
        Ok(Box::new(self.clone()))
    }

    fn open_data(&self, name: &str, _: Access) -> Result<(PathBuf, Box<dyn Storage>)> {
        Err(Error::MissingDataFile { path: name.into() })
    }
}

impl Storage for Excerpt {
    fn read(&self, mut at: u64, mut buffer: &mut [u8]) -> io::Result<()> {
        if at.saturating_add(buffer.len() as u64) > self.length()? {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        while !buffer.is_empty() {
            let block = self.0.get(&((at / BLOCK as u64) as u32));
            let mut rest = &block.unwrap_or(&[0; BLOCK])[(at % BLOCK as u64) as usize..];
            let count = io::Read::read(&mut rest, buffer)?;
            (at, buffer) = (at + count as u64, &mut buffer[count..]);
        }
        Ok(())
    }

    fn write(&self, _: u64, _: &[u8]) -> io::Result<()> {
        Err(io::ErrorKind::ReadOnlyFilesystem.into())
    }

    fn length(&self) -> io::Result<u64> {
        let last = self.0.keys().next_back();
        Ok(last.map_or(0, |last| offset(*last) + BLOCK as u64))
    }

    fn set_length(&self, _: u64) -> io::Result<()> {
        Err(io::ErrorKind::ReadOnlyFilesystem.into())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    fn block_after(&self, number: u32) -> Option<u32> {
        let mut later = self.0.range(number.checked_add(1)?..);
        later.next().map(|(number, _)| *number)
    }
}
