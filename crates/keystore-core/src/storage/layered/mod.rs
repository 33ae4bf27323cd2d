//! A wallet's files with blocks laid over them, which only this process sees.

mod leaving;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};

use super::bitset::BitSet;
use super::disk::offset;
use super::holders::Identity;
use super::space::MAX_BLOCKS;
use super::turns::{Turn, Turns};
use super::unnamed::Unnamed;
use super::view::check_within;
use super::{Access, Files, Storage, View, Volume};
use crate::error::{Error, Result};
use crate::format::replacement::MAX_FILES;
use crate::format::{BLOCK, Block, BlockId, WALLET_FILE};
use crate::pipeline::lock;

/// Writes from this size on go to the disk at once, in a wallet that is to be published.
const LONG_WRITE: usize = 256 << 10;

enum Below {
    Wallet {
        volume: Arc<dyn Volume>,
        /// It holds no lock.
        view: View,
        version: Option<[u8; 32]>,
        tolerant: bool,
    },
    /// The files that it may become.
    Nothing(Files),
}

enum Spill {
    Scratch(Box<dyn Storage>),
    Unnamed(Unnamed),
}

impl Spill {
    fn storage(&self) -> &dyn Storage {
        match self {
            Self::Scratch(storage) => &**storage,
            Self::Unnamed(file) => file.as_file(),
        }
    }
}

struct Layer {
    id: u32,
    /// A sparse file, which has each written block at its own place.
    spill: OnceLock<Spill>,
    extent: Mutex<Extent>,
}

struct Extent {
    length: u32,
    /// Blocks from here on are zeros unless they are written.
    inherited: u32,
    written: BitSet,
}

#[derive(Clone, Copy, PartialEq)]
enum Origin {
    Written,
    Inherited,
    Blank,
}

impl Extent {
    fn origin(&self, number: u32) -> Origin {
        match number {
            _ if self.written.contains(number) => Origin::Written,
            _ if number < self.inherited => Origin::Inherited,
            _ => Origin::Blank,
        }
    }
}

struct Shared {
    below: Below,
    /// By rising id.
    layers: Vec<Layer>,
    turns: Arc<Turns>,
}

#[derive(Clone)]
pub(crate) struct Layered(Arc<Shared>);

impl Shared {
    fn volume(&self) -> &dyn Volume {
        match &self.below {
            Below::Wallet { volume, .. } => &**volume,
            Below::Nothing(files) => files,
        }
    }

    fn spill<'a>(&self, layer: &'a Layer) -> io::Result<&'a Spill> {
        if let Some(spill) = layer.spill.get() {
            return Ok(spill);
        }
        let spill = match &self.below {
            Below::Wallet { volume, .. } => Spill::Scratch(volume.scratch()?),
            Below::Nothing(files) => Spill::Unnamed(match layer.id {
                WALLET_FILE => Unnamed::new(&files.directory())?,
                _ => Unnamed::new(files.near_data_dir())?,
            }),
        };
        Ok(layer.spill.get_or_init(|| spill))
    }

    fn read(&self, layer: &Layer, mut at: u64, mut buffer: &mut [u8]) -> io::Result<()> {
        let end = at + buffer.len() as u64;
        while !buffer.is_empty() {
            let extent = lock(&layer.extent);
            if end > offset(extent.length) {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            let mut numbers = (at / BLOCK as u64) as u32..end.div_ceil(BLOCK as u64) as u32;
            let origin = extent.origin(numbers.start);
            let other = numbers.find(|number| extent.origin(*number) != origin);
            drop(extent);
            let part;
            (part, buffer) = buffer.split_at_mut((other.map_or(end, offset) - at) as usize);
            match (origin, &self.below) {
                (Origin::Written, _) => self.spill(layer)?.storage().read(at, part)?,
                (Origin::Inherited, Below::Wallet { view, .. }) => {
                    view.read_at(layer.id, at, part)?;
                }
                _ => part.fill(0),
            }
            at += part.len() as u64;
        }
        Ok(())
    }

    fn write(&self, layer: &Layer, at: u64, bytes: &[u8]) -> io::Result<()> {
        let numbers = whole_blocks(at)?..whole_blocks(at + bytes.len() as u64)?;
        let spill = self.spill(layer)?;
        spill.storage().write(at, bytes)?;
        if let (Spill::Unnamed(file), LONG_WRITE..) = (spill, bytes.len()) {
            file.start_writeback(at, bytes.len() as u64);
        }
        let mut extent = lock(&layer.extent);
        extent.length = extent.length.max(numbers.end);
        for number in numbers {
            extent.written.insert(number);
        }
        Ok(())
    }
}

fn whole_blocks(bytes: u64) -> io::Result<u32> {
    let blocks = u32::try_from(bytes / BLOCK as u64).ok();
    (blocks.filter(|_| bytes.is_multiple_of(BLOCK as u64)))
        .ok_or(io::ErrorKind::InvalidInput.into())
}

impl Layered {
    pub fn over(
        volume: Arc<dyn Volume>,
        (access, tolerant): (Access, bool),
        layout: &[(u32, u32)],
    ) -> Result<Self> {
        let peek = || View::open(&*volume, Access::Peek, tolerant);
        // Without the lock, a writer can make a sound wallet look torn.
        let view = peek().or_else(|_| volume.open_wallet(access).and_then(|_lock| peek()))?;
        let below = Below::Wallet {
            version: view.version(),
            volume,
            view,
            tolerant,
        };
        Self::new(below, layout)
    }

    pub fn empty(files: Files, layout: &[(u32, u32)]) -> Result<Self> {
        Self::new(Below::Nothing(files), layout)
    }

    fn new(below: Below, layout: &[(u32, u32)]) -> Result<Self> {
        let mut layout = layout.to_vec();
        layout.sort_unstable();
        if layout.len() > MAX_FILES
            || layout.windows(2).any(|pair| pair[0].0 == pair[1].0)
            || layout
                .iter()
                .any(|(_, blocks)| !(1..=MAX_BLOCKS).contains(blocks))
        {
            return Err(Error::invalid("no wallet has files of this number or size"));
        }
        let layer = |(id, length): (u32, u32)| Layer {
            id,
            spill: OnceLock::new(),
            extent: Mutex::new(Extent {
                length,
                inherited: match &below {
                    Below::Wallet { view, .. } => view.length_of(id).min(length),
                    Below::Nothing(_) => 0,
                },
                written: BitSet::default(),
            }),
        };
        Ok(Self(Arc::new(Shared {
            layers: layout.into_iter().map(layer).collect(),
            below,
            turns: Arc::default(),
        })))
    }

    fn place_of(&self, file: u32) -> Result<usize> {
        let place = self.0.layers.iter().position(|layer| layer.id == file);
        place.ok_or_else(|| Error::invalid(format!("the replica has no file {file}")))
    }

    fn layer(&self, file: u32) -> Result<&Layer> {
        Ok(&self.0.layers[self.place_of(file)?])
    }

    fn handle(&self, place: usize, turn: Option<Turn>) -> Box<dyn Storage> {
        Box::new(Handle {
            shared: Arc::clone(&self.0),
            place,
            _turn: turn,
        })
    }

    pub fn put(&self, start: BlockId, blocks: &[Block]) -> Result<()> {
        let (layer, bytes) = (self.layer(start.file)?, blocks.as_flattened());
        check_within(start, blocks.len(), lock(&layer.extent).length)?;
        (self.0.write(layer, offset(start.number), bytes))
            .map_err(|error| Error::writing(self.path(), bytes.len() as u64, error))
    }

    fn check_below(&self) -> Result<()> {
        match &self.0.below {
            Below::Wallet { view, version, .. } if view.version() != *version => {
                let cause = io::Error::other("it changed while a replica lay over it");
                Err(Error::io("read", self.path(), cause))
            }
            _ => Ok(()),
        }
    }
}

impl Volume for Layered {
    fn path(&self) -> &Path {
        self.0.volume().path()
    }

    fn identity(&self) -> Option<Identity> {
        // No device has this number.
        Some((u64::MAX, Arc::as_ptr(&self.0).addr() as u64))
    }

    fn open_wallet(&self, access: Access) -> Result<Box<dyn Storage>> {
        self.check_below()?;
        let turn = self.0.turns.take(access, self.path())?;
        Ok(self.handle(self.place_of(WALLET_FILE)?, Some(turn)))
    }

    fn open_data(&self, name: &str, _: Access) -> Result<(PathBuf, Box<dyn Storage>)> {
        let is_named = |layer: &Layer| name.ends_with(&format!("-{}.dkt", layer.id));
        match self.0.layers.iter().position(is_named) {
            Some(place) => Ok((name.into(), self.handle(place, None))),
            None => Err(Error::MissingDataFile { path: name.into() }),
        }
    }

    fn scratch(&self) -> io::Result<Box<dyn Storage>> {
        self.0.volume().scratch()
    }
}

struct Handle {
    shared: Arc<Shared>,
    place: usize,
    _turn: Option<Turn>,
}

impl Handle {
    fn layer(&self) -> &Layer {
        &self.shared.layers[self.place]
    }
}

impl Storage for Handle {
    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.shared.read(self.layer(), offset, buffer)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.shared.write(self.layer(), offset, bytes)
    }

    fn length(&self) -> io::Result<u64> {
        Ok(offset(lock(&self.layer().extent).length))
    }

    fn set_length(&self, bytes: u64) -> io::Result<()> {
        let (length, mut extent) = (whole_blocks(bytes)?, lock(&self.layer().extent));
        if let Some(spill) = self.layer().spill.get().map(Spill::storage)
            && spill.length()? > bytes
        {
            spill.set_length(bytes)?;
        }
        for number in length..extent.written.end() {
            extent.written.remove(number);
        }
        (extent.length, extent.inherited) = (length, extent.inherited.min(length));
        Ok(())
    }

    /// Nothing here outlasts the process.
    fn sync(&self) -> io::Result<()> {
        Ok(())
    }
}
