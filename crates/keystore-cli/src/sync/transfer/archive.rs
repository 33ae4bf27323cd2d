//! A remote, as sealed objects in four folders.

use std::cell::RefCell;
use std::collections::{HashMap, VecDeque};
use std::fmt::Display;
use std::ops::Deref;
use std::rc::Rc;
use std::sync::Arc;

use anyhow::{Result, ensure};
use keystore_core::WalletKeys;
use keystore_core::replica::SyncKey;

use super::workers;
use crate::sync::format::{
    Decode, Flaw, Frame, KeyId, Node, OBJECT_LIMIT, PackId, SnapshotId, decode,
};
use crate::sync::halt::Halt;
use crate::sync::remote::Store;
use crate::terminal::report;

const MAX_HEADS: usize = 1000;
const CACHED_PACKS: usize = 32;

#[derive(Clone, Copy)]
pub(crate) enum Folder {
    Heads,
    Snapshots,
    Packs,
    Leases,
}

impl Folder {
    fn name(self) -> &'static str {
        match self {
            Self::Heads => "heads",
            Self::Snapshots => "snapshots",
            Self::Packs => "packs",
            Self::Leases => "leases",
        }
    }

    pub(crate) fn path(self, name: impl Display) -> String {
        format!("{}/{name}", self.name())
    }
}

/// A wallet's keys from one rekey to the next.
#[derive(Clone)]
pub(crate) struct Key {
    pub id: KeyId,
    pub sealing: Arc<SyncKey>,
    pub wallet: WalletKeys,
}

impl Key {
    pub(crate) fn of(keys: &WalletKeys) -> Self {
        let sealing = Arc::new(SyncKey::of(keys));
        Self {
            id: KeyId::of(&sealing.proof()),
            sealing,
            wallet: keys.clone(),
        }
    }
}

/// A pack's plaintext. It stays behind its frame, which saves moving it.
pub(super) struct Pack(Vec<u8>);

impl Deref for Pack {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0[Frame::PACK.size()..]
    }
}

/// The part of an [`Archive`] that threads share.
#[derive(Clone)]
pub(crate) struct Objects(Arc<dyn Store>);

fn failed(error: anyhow::Error) -> anyhow::Error {
    Halt::Store(report::describe(&error)).into()
}

impl Objects {
    pub(crate) fn put(&self, path: &str, bytes: &[u8]) -> Result<()> {
        self.0.put(path, bytes).map_err(failed)
    }

    pub(crate) fn get(&self, path: &str) -> Result<Option<Vec<u8>>> {
        self.0.get(path, OBJECT_LIMIT).map_err(failed)
    }

    /// A pack or snapshot whose frame is sound. It is not authenticated yet.
    pub(super) fn framed(&self, path: &str, frame: Frame) -> Result<Option<Vec<u8>>> {
        let halt = |flaw| match flaw {
            Flaw::Incomplete => Halt::Incomplete(path.to_owned()),
            Flaw::LaterVersion => Halt::TooNew(path.to_owned()),
            Flaw::Damaged => Halt::Damaged(path.to_owned()),
        };
        let object = self.get(path)?;
        object
            .iter()
            .try_for_each(|it| frame.check(it))
            .map_err(halt)?;
        Ok(object)
    }

    pub(crate) fn remove(&self, path: &str) -> Result<()> {
        self.0.remove(path).map_err(failed)
    }

    /// Names and sizes. What `parse` refuses is another program's, such as a sync tool's own file.
    pub(crate) fn list<T>(
        &self,
        folder: Folder,
        parse: impl Fn(&str) -> Option<T>,
    ) -> Result<Vec<(T, u64)>> {
        let objects = self.0.list(folder.name()).map_err(failed)?;
        let parsed = objects.iter().map(|it| Some((parse(&it.name)?, it.size)));
        Ok(parsed.flatten().collect())
    }

    pub(super) fn put_pack(&self, key: &Key, id: PackId, bytes: Vec<u8>) -> Result<()> {
        let path = Folder::Packs.path(id);
        let sealed = key.sealing.seal(path.as_bytes(), bytes)?;
        self.put(&path, &Frame::PACK.around(sealed))
    }

    pub(super) fn pack(&self, key: &Key, id: PackId) -> Result<Pack> {
        let path = Folder::Packs.path(id);
        let Some(mut object) = self.framed(&path, Frame::PACK)? else {
            return Err(Halt::NotArrived(path).into());
        };
        let start = Frame::PACK.size();
        let length = (key.sealing).open_in_place(path.as_bytes(), &mut object[start..]);
        object.truncate(start + length.ok_or(Halt::Damaged(path))?);
        Ok(Pack(object))
    }
}

pub(crate) struct Archive {
    pub objects: Objects,
    /// Those that hold nodes or ancestors, the last used first.
    recent: RefCell<VecDeque<(PackId, Rc<Pack>)>>,
}

impl Archive {
    pub(crate) fn new(store: Arc<dyn Store>) -> Self {
        Self {
            objects: Objects(store),
            recent: RefCell::default(),
        }
    }

    /// Of [`Folder::Heads`] or [`Folder::Snapshots`], the latest first.
    pub(crate) fn ids(&self, folder: Folder) -> Result<Vec<SnapshotId>> {
        Ok(self.sizes(folder)?.into_iter().map(|(id, _)| id).collect())
    }

    /// The same with their sizes.
    pub(crate) fn sizes(&self, folder: Folder) -> Result<Vec<(SnapshotId, u64)>> {
        let mut listed = self.objects.list(folder, SnapshotId::parse)?;
        listed.sort_by(|a, b| b.cmp(a));
        listed.dedup_by_key(|(id, _)| *id);
        Ok(listed)
    }

    pub(crate) fn heads(&self) -> Result<Vec<SnapshotId>> {
        let heads = self.ids(Folder::Heads)?;
        ensure!(
            heads.len() <= MAX_HEADS,
            Halt::Store(format!("it has over {MAX_HEADS} heads"))
        );
        Ok(heads)
    }

    /// With their sizes.
    pub(crate) fn packs(&self) -> Result<HashMap<PackId, u64>> {
        let listed = self.objects.list(Folder::Packs, PackId::parse)?;
        Ok(listed.into_iter().collect())
    }

    pub(crate) fn remove_all(&self, mut paths: impl Iterator<Item = String>) -> Result<()> {
        let objects = &self.objects;
        workers::share(
            |path: String| objects.remove(&path),
            |hand_over| paths.try_for_each(hand_over),
        )
    }

    pub(super) fn small_pack(&self, key: &Key, id: PackId) -> Result<Rc<Pack>> {
        let mut recent = self.recent.borrow_mut();
        let place = recent.iter().position(|(known, _)| *known == id);
        let bytes = match place.and_then(|place| recent.remove(place)) {
            Some((_, bytes)) => bytes,
            None => Rc::new(self.objects.pack(key, id)?),
        };
        recent.push_front((id, Rc::clone(&bytes)));
        recent.truncate(CACHED_PACKS);
        Ok(bytes)
    }

    pub(super) fn node<T: Decode>(&self, key: &Key, node: &Node) -> Result<T> {
        let pack = self.small_pack(key, node.pack)?;
        let rest = pack.get(node.offset as usize..);
        let bytes = rest.and_then(|rest| rest.get(..node.length as usize));
        bytes.and_then(decode).ok_or_else(|| damaged(node.pack))
    }
}

pub(super) fn damaged(pack: PackId) -> anyhow::Error {
    Halt::Damaged(Folder::Packs.path(pack)).into()
}
