//! Block 0 of each file, and what stands in for it when it is damaged.

use std::path::Path;

use super::{Disk, Spare, Storage, Volume};
use crate::error::{DamageKind, Error, Result};
use crate::format::envelope::{self, BlockType, Stamp};
use crate::format::header::{self, Header};
use crate::format::master::Place;
use crate::format::spare::Home;
use crate::format::{BLOCK, Block, BlockId, WALLET_FILE, array_at};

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
        return Err(Error::corrupted(
            DamageKind::Truncated,
            "the file is truncated within its header",
        ));
    }
    decode(&block)
}

fn decode(block: &Block) -> Result<Header> {
    Header::decode(block)
        .map_err(|flaw| Error::corrupted(DamageKind::Header, format!("its header {flaw}")))
}

/// The copies of the wallet file's header that pass their checksums. There is at least one, unless
/// damage is tolerated.
pub(crate) struct Headers {
    /// Block 0, or what is wrong with it.
    pub own: Result<Header, String>,
    pub spares: Vec<(Header, Spare)>,
    /// The best that can be said without keys.
    pub likeliest: Header,
}

impl Headers {
    pub fn was_guarded(&self) -> bool {
        self.likeliest.was_guarded || !self.spares.is_empty()
    }
}

impl Disk {
    pub fn headers(&self, tolerant: bool) -> Result<Headers> {
        let file = self.file(WALLET_FILE)?;
        let own = match self.overlay.get(&0) {
            Some(image) => decode(image),
            None => read_header(&file.path, &*file.storage),
        };
        // No spare may stand in for a fence.
        if (own.is_err() || self.hides_its_fence) && (!tolerant || self.is_writable()) {
            self.check_not_half_installed()?;
        }
        let master = self.read_head(BlockId::in_wallet(Place::ROOT.block));
        let expected_at = master.map_or(0, |head| Stamp::of(&head).extra);
        let found = match own {
            Ok(Header {
                storage_id: 1.., ..
            }) => {
                return Err(Error::NotAWallet {
                    path: file.path.clone(),
                    cause: "it is one of a wallet's data files",
                });
            }
            Ok(Header {
                was_guarded: true, ..
            }) => self.find_spares(Home::HEADER, expected_at)?,
            Ok(_) => (self.read_spare(expected_at, Home::HEADER).into_iter())
                .map(|block| (expected_at, block))
                .collect(),
            Err(error) if !self.looks_like_a_wallet() => return Err(error),
            Err(_) => self.find_spares(Home::HEADER, expected_at)?,
        };
        let stored = self.read_block(0).ok();
        let decode_spare = |spare: &Block| match &own {
            Ok(own) if stored.as_deref() == Some(spare) => Some(own.clone()),
            _ => Header::decode(spare).ok(),
        };
        let spares: Vec<_> = found
            .into_iter()
            .filter_map(|spare| Some((decode_spare(&spare.1)?, spare)))
            .collect();
        let (own, likeliest) = match (own, spares.first()) {
            (Ok(own), _) => (Ok(own.clone()), own),
            (Err(_), Some((spare, _))) => (Err("its header is damaged".into()), spare.clone()),
            (Err(error), None) if tolerant => (Err(error.into_cause()), self.guess_header()),
            (Err(error), None) => return Err(error),
        };
        Ok(Headers {
            own,
            spares,
            likeliest,
        })
    }

    /// Tells a wallet that lost its start from a file that never was one, which is not scanned.
    fn looks_like_a_wallet(&self) -> bool {
        let heads = (1..256).filter_map(|number| self.read_head(BlockId::in_wallet(number)));
        heads.into_iter().any(|head| {
            let root = Place::ROOT.wallet_id;
            Home::named_by(&head, root).is_some()
                || BlockType::of(&head).is_some() && envelope::wallet_id(&head) == root
        })
    }

    fn guess_header(&self) -> Header {
        let Ok(block) = self.read_block(0) else {
            return Header::default();
        };
        Header::decode_unchecked(&block).unwrap_or_else(|_| Header {
            uuid: array_at(&*block, 16),
            ..Header::default()
        })
    }

    /// Returns the data files whose header is damaged, which the wallet's own header makes good.
    /// With a list for `problems`, a missing or foreign data file is noted there.
    pub fn open_data_files(
        &mut self,
        volume: &dyn Volume,
        header: &Header,
        mut problems: Option<&mut Vec<String>>,
    ) -> Result<Vec<u32>> {
        let mut headless = Vec::new();
        for &id in &header.data_files {
            match (self.open_data_file(volume, header, id), &mut problems) {
                (Ok(true), _) => {}
                (Ok(false), _) => headless.push(id),
                (Err(error), Some(problems)) => problems.push(error.into_cause()),
                (Err(error), None) => return Err(error),
            }
        }
        Ok(headless)
    }

    fn open_data_file(&mut self, volume: &dyn Volume, header: &Header, id: u32) -> Result<bool> {
        let (path, storage) = volume.open_data(&header.data_file_name(id), self.access)?;
        let found = read_header(&path, &*storage);
        self.push(id, path, storage)?;
        let flaw = match found {
            Ok(found) if (found.uuid, found.storage_id) == (header.uuid, id) => return Ok(true),
            Ok(_) => " belongs elsewhere".into(),
            Err(_) if self.whole_blocks(id)? > 0 => return Ok(false),
            Err(error) => format!(": {}", error.into_cause()),
        };
        Err(Error::corrupted(
            DamageKind::DataFile,
            format!("data file {id}{flaw}"),
        ))
    }
}
