//! A wallet file that is a vector of bytes.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, PoisonError, RwLock};

use super::holders::Identity;
use super::turns::{Turn, Turns};
use super::{Access, Storage, Volume};
use crate::error::{Error, Result};

/// What errors call it.
const NAME: &str = "(wallet in memory)";

#[derive(Default)]
struct Shared {
    bytes: RwLock<Vec<u8>>,
    turns: Arc<Turns>,
}

pub(crate) struct Bytes(Arc<Shared>);

impl Bytes {
    pub fn new(bytes: Vec<u8>) -> Self {
        Self(Arc::new(Shared {
            bytes: RwLock::new(bytes),
            ..Shared::default()
        }))
    }

    pub(super) fn scratch() -> Box<dyn Storage> {
        Box::new(Handle {
            shared: Arc::default(),
            _turn: None,
        })
    }
}

impl Volume for Bytes {
    fn path(&self) -> &Path {
        Path::new(NAME)
    }

    fn identity(&self) -> Option<Identity> {
        // No device has this number.
        Some((u64::MAX, Arc::as_ptr(&self.0).addr() as u64))
    }

    fn open_wallet(&self, access: Access) -> Result<Box<dyn Storage>> {
        Ok(Box::new(Handle {
            shared: Arc::clone(&self.0),
            _turn: Some(self.0.turns.take(access, self.path())?),
        }))
    }

    fn open_data(&self, name: &str, _: Access) -> Result<(PathBuf, Box<dyn Storage>)> {
        Err(Error::MissingDataFile { path: name.into() })
    }
}

struct Handle {
    shared: Arc<Shared>,
    _turn: Option<Turn>,
}

impl Handle {
    /// Running out of memory is this storage's full disk.
    fn change(
        &self,
        length: impl FnOnce(u64) -> u64,
        change: impl FnOnce(&mut [u8]),
    ) -> io::Result<()> {
        let mut bytes = self
            .shared
            .bytes
            .write()
            .unwrap_or_else(PoisonError::into_inner);
        let length =
            usize::try_from(length(bytes.len() as u64)).map_err(|_| io::ErrorKind::StorageFull)?;
        let more = length.saturating_sub(bytes.len());
        bytes
            .try_reserve(more)
            .map_err(|_| io::ErrorKind::StorageFull)?;
        bytes.resize(length, 0);
        change(&mut bytes);
        Ok(())
    }
}

impl Storage for Handle {
    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let bytes = self
            .shared
            .bytes
            .read()
            .unwrap_or_else(PoisonError::into_inner);
        let rest = usize::try_from(offset).ok().and_then(|at| bytes.get(at..));
        io::Read::read_exact(&mut rest.unwrap_or_default(), buffer)
    }

    fn write(&self, offset: u64, new: &[u8]) -> io::Result<()> {
        let end = offset + new.len() as u64;
        self.change(
            |old| old.max(end),
            |bytes| bytes[offset as usize..end as usize].copy_from_slice(new),
        )
    }

    fn length(&self) -> io::Result<u64> {
        let bytes = self
            .shared
            .bytes
            .read()
            .unwrap_or_else(PoisonError::into_inner);
        Ok(bytes.len() as u64)
    }

    fn set_length(&self, length: u64) -> io::Result<()> {
        self.change(|_| length, |_| ())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }
}
