//! How layered files become real ones: over the wallet below them, or as a new wallet.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::{Below, Layer, Layered, Spill};
use crate::error::{DamageKind, Error, Result};
use crate::format::{Block, BlockId, WALLET_FILE};
use crate::pipeline::lock;
use crate::storage::disk::offset;
use crate::storage::install::Source;
use crate::storage::unnamed::Unnamed;
use crate::storage::{Access, Disk, Files, View, Volume, creating, read_header};

fn not_empty() -> Error {
    Error::invalid("a replica that lies over a wallet is installed, not published")
}

impl Source for Layered {
    fn layout(&self) -> Vec<(u32, u32)> {
        let size = |layer: &Layer| (layer.id, lock(&layer.extent).length);
        self.0.layers.iter().map(size).collect()
    }

    fn candidates(&self, file: u32) -> Vec<Range<u32>> {
        let Ok(extent) = self.layer(file).map(|layer| lock(&layer.extent)) else {
            return Vec::new();
        };
        let written = (extent.written.ranges()).map(|it| it.start..it.end.min(extent.inherited));
        let all = written.chain(std::iter::once(extent.inherited..extent.length));
        all.filter(|blocks| !blocks.is_empty()).collect()
    }

    fn read(&self, start: BlockId, blocks: &mut [Block]) -> Result<()> {
        let (layer, at) = (self.layer(start.file)?, offset(start.number));
        (self.0.read(layer, at, blocks.as_flattened_mut()))
            .map_err(|error| Error::io("read", self.path(), error))
    }
}

impl Layered {
    /// Makes the wallet below equal to this one, if `is_unchanged` agrees under the lock.
    pub fn install<E: From<Error>>(
        &self,
        timeout: Duration,
        is_unchanged: impl FnOnce(&View) -> Result<bool, E>,
    ) -> Result<bool, E> {
        let Below::Wallet {
            volume, tolerant, ..
        } = &self.0.below
        else {
            return Err(Error::invalid("an empty replica has no wallet to go into").into());
        };
        let _turn = self
            .0
            .turns
            .take(Access::Read(Duration::ZERO), self.path())?;
        let (disk, old_uuid) = Disk::open_all(&**volume, Access::Write(timeout), *tolerant)?;
        let present = View::before_journal(Arc::new(disk))?;
        if !is_unchanged(&present)? {
            return Ok(false);
        }
        let View { disk, layout } = present;
        let mut disk = Arc::into_inner(disk).ok_or_else(|| Error::busy(self.path()))?;
        // What was inherited must still be there, whatever the caller has compared.
        let is_there = |layer: &Layer| {
            let inherited = lock(&layer.extent).inherited;
            inherited == 0
                || layout
                    .iter()
                    .any(|it| it.0 == layer.id && it.1 >= inherited)
        };
        if !self.0.layers.iter().all(is_there) || self.check_below().is_err() {
            return Ok(false);
        }
        let (files, uuid) = (self.layout(), Disk::open_all(self, Access::Peek, false)?.1);
        // Its data files would have other names than those that it inherits from.
        if uuid != old_uuid && files.len() > 1 && layout.len() > 1 {
            return Err(Error::invalid("the replica is of another wallet").into());
        }
        disk.open_named(&**volume, (uuid, &files), true)?;
        Ok(disk.install(self, uuid).map(|()| true)?)
    }

    /// Gives all files their names.
    pub fn publish(&self) -> Result<()> {
        let files = self.target()?;
        let _turn = self
            .0
            .turns
            .take(Access::Read(Duration::ZERO), self.path())?;
        let header = Disk::open_all(self, Access::Peek, false)?
            .0
            .headers(false)?
            .likeliest;
        let data = header.data_files.iter().map(|&id| {
            let path = files.data_dir().join(header.data_file_name(id));
            Ok((self.whole(id)?, path))
        });
        let data: Vec<_> = data.collect::<Result<_>>()?;
        files.publish(Some(self.whole(WALLET_FILE)?), &data, false)
    }

    /// Gives the data files their names beside the wallet file that is at the path.
    pub fn publish_data_files(&self, replace: bool, timeout: Duration) -> Result<()> {
        let files = self.target()?;
        let _turn = self
            .0
            .turns
            .take(Access::Read(Duration::ZERO), self.path())?;
        let disk = Disk::open(files, Access::Write(timeout))?;
        let (header, mut data) = (disk.headers(false)?.likeliest, Vec::new());
        for id in self
            .0
            .layers
            .iter()
            .map(|it| it.id)
            .filter(|id| *id != WALLET_FILE)
        {
            let (path, file) = (files.find_data(&header.data_file_name(id)), self.whole(id)?);
            let own = read_header(self.path(), file.as_file());
            if !header.data_files.contains(&id)
                || own.is_ok_and(|own| (own.uuid, own.storage_id) != (header.uuid, id))
            {
                let cause = format!("data file {id} belongs elsewhere");
                return Err(Error::corrupted(DamageKind::DataFile, cause));
            }
            match path {
                Ok(path) if !replace => return Err(Error::WalletExists { path }),
                Ok(path) | Err(path) => data.push((file, path)),
            }
        }
        files.publish(None, &data, replace)
    }

    fn target(&self) -> Result<&Files> {
        match &self.0.below {
            Below::Nothing(files) => Ok(files),
            Below::Wallet { .. } => Err(not_empty()),
        }
    }

    /// The file that holds all of a layer with nothing below it.
    fn whole(&self, file: u32) -> Result<&Unnamed> {
        let (layer, failed) = (self.layer(file)?, |it| creating(self.path(), it));
        let Spill::Unnamed(spill) = self.0.spill(layer).map_err(failed)? else {
            return Err(not_empty());
        };
        let length = offset(lock(&layer.extent).length);
        spill.as_file().set_len(length).map_err(failed)?;
        Ok(spill)
    }
}
