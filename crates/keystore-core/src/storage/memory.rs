//! A wallet's files in memory, for the crash simulator and the fuzzers.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use super::{Access, Storage, Volume};
use crate::error::{Error, Result};
use crate::pipeline::lock;
use crate::wallet::create;
use crate::{LockedWallet, NewWallet, OpenOptions};

pub(crate) const WALLET: &str = "wallet";

/// The contents of each file, by name.
pub(crate) type Contents = BTreeMap<String, Vec<u8>>;

/// Something that changes a file.
#[derive(Clone)]
pub(crate) enum Event {
    Write(usize, Vec<u8>),
    SetLength(usize),
    Sync,
}

impl Event {
    pub fn apply(&self, file: &mut Vec<u8>) {
        match self {
            Self::Write(at, bytes) => {
                file.resize(file.len().max(at + bytes.len()), 0);
                file[*at..at + bytes.len()].copy_from_slice(bytes);
            }
            Self::SetLength(length) => file.resize(*length, 0),
            Self::Sync => {}
        }
    }
}

/// Carries out an event on the named file, or some of it, or fails.
pub(crate) type Device = Arc<dyn Fn(&str, Event, &mut Vec<u8>) -> io::Result<()> + Send + Sync>;

/// Whether a read of the named file, at this offset and of this length, fails.
pub(crate) type ReadFault = Arc<dyn Fn(&str, usize, usize) -> bool + Send + Sync>;

#[derive(Clone)]
pub(crate) struct Memory {
    contents: Arc<Mutex<Contents>>,
    device: Device,
    read_fails: ReadFault,
}

impl Memory {
    pub fn new(contents: Contents) -> Self {
        Self::on(
            contents,
            Arc::new(|_, event, file| {
                event.apply(file);
                Ok(())
            }),
        )
    }

    pub fn on(contents: Contents, device: Device) -> Self {
        Self {
            contents: Arc::new(Mutex::new(contents)),
            device,
            read_fails: Arc::new(|_, _, _| false),
        }
    }

    #[cfg(test)]
    pub fn failing_reads(self, read_fails: ReadFault) -> Self {
        Self { read_fails, ..self }
    }

    pub fn create(new: &NewWallet<'_>) -> Result<Self> {
        let made = create::make(&OpenOptions::new(), new)?;
        Ok(Self::new(
            made.data_files
                .into_iter()
                .chain([(WALLET.into(), made.wallet_file)])
                .collect(),
        ))
    }

    pub fn contents(&self) -> Contents {
        lock(&self.contents).clone()
    }

    /// On one thread, so that events come in the same order every time.
    pub fn open(&self, options: OpenOptions) -> Result<LockedWallet> {
        LockedWallet::read(Arc::new(self.clone()), options.threads(1))
    }

    fn file(&self, name: &str) -> Result<Box<dyn Storage>> {
        if !lock(&self.contents).contains_key(name) {
            return Err(Error::MissingDataFile { path: name.into() });
        }
        Ok(Box::new(MemoryFile {
            memory: self.clone(),
            name: name.into(),
        }))
    }
}

impl Volume for Memory {
    fn path(&self) -> &Path {
        Path::new(WALLET)
    }

    fn open_wallet(&self, _: Access) -> Result<Box<dyn Storage>> {
        self.file(WALLET)
    }

    fn open_data(&self, name: &str, _: Access) -> Result<(PathBuf, Box<dyn Storage>)> {
        Ok((name.into(), self.file(name)?))
    }

    fn create_data(&self, name: &str) -> Result<()> {
        lock(&self.contents).entry(name.into()).or_default();
        Ok(())
    }
}

struct MemoryFile {
    memory: Memory,
    name: String,
}

impl MemoryFile {
    fn with<T>(&self, visit: impl FnOnce(&mut Vec<u8>) -> io::Result<T>) -> io::Result<T> {
        visit(
            lock(&self.memory.contents)
                .get_mut(&self.name)
                .ok_or(io::ErrorKind::NotFound)?,
        )
    }

    fn send(&self, event: Event) -> io::Result<()> {
        self.with(|file| (self.memory.device)(&self.name, event, file))
    }
}

impl Storage for MemoryFile {
    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        if (self.memory.read_fails)(&self.name, offset as usize, buffer.len()) {
            return Err(io::Error::other("the sector is bad"));
        }
        self.with(|file| {
            io::Read::read_exact(&mut file.get(offset as usize..).unwrap_or_default(), buffer)
        })
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.send(Event::Write(offset as usize, bytes.to_vec()))
    }

    fn length(&self) -> io::Result<u64> {
        self.with(|file| Ok(file.len() as u64))
    }

    fn set_length(&self, length: u64) -> io::Result<()> {
        self.send(Event::SetLength(length as usize))
    }

    fn sync(&self) -> io::Result<()> {
        self.send(Event::Sync)
    }
}
