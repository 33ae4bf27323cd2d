//! Many changes that happen all or not at all.

use std::io::Read;
use std::ops::Deref;
use std::time::SystemTime;

use super::history::Recorder;
use super::{Level, Wallet};
use crate::directory::Handle;
use crate::error::{Error, Result, Shown};
use crate::format::attributes::{DETACHED, RESERVED, SYNC};
use crate::format::history::{HISTORY, Role};
use crate::format::roster::BACKUP;
use crate::limits::MAX_NAME;
use crate::metadata::{Attributes, Kind, Metadata, now};

/// A value can be no larger than one file's blocks could hold.
const MAX_SIZE: u64 = 1 << 44;

/// Changes that become durable together at [`commit`](Self::commit). Dropping it undoes them.
///
/// It reads as a [`Wallet`] that has the changes already. A method that fails leaves the earlier
/// changes as they were, so the transaction can go on, unless the disk itself failed.
#[derive(Debug)]
#[must_use = "a transaction that is not committed changes nothing"]
pub struct Transaction<'a> {
    holder: Holder<'a>,
    pub(super) recorder: Recorder,
}

#[derive(Debug)]
enum Holder<'a> {
    Borrowed(&'a mut Wallet),
    Owned(Box<Wallet>),
}

impl Wallet {
    /// Starts a transaction.
    pub fn transaction(&mut self) -> Result<Transaction<'_>> {
        self.check_writable()?;
        Ok(Transaction {
            recorder: Recorder::of(self),
            holder: Holder::Borrowed(self),
        })
    }

    /// Starts a transaction that owns the wallet, for a program that [saves](Transaction::save)
    /// from time to time.
    pub fn into_transaction(self) -> Result<Transaction<'static>> {
        self.check_writable()?;
        Ok(Transaction {
            recorder: Recorder::of(&self),
            holder: Holder::Owned(Box::new(self)),
        })
    }
}

impl Deref for Transaction<'_> {
    type Target = Wallet;

    fn deref(&self) -> &Wallet {
        match &self.holder {
            Holder::Borrowed(wallet) => wallet,
            Holder::Owned(wallet) => wallet,
        }
    }
}

impl Drop for Transaction<'_> {
    fn drop(&mut self) {
        if self.is_dirty() {
            self.wallet_mut().level.reload();
        }
    }
}

/// Whether the entry is one that the library keeps for itself.
pub(super) fn is_hidden(name: &[u8]) -> bool {
    name.starts_with(HISTORY) || name.starts_with(SYNC) || name == BACKUP
}

fn reserved(name: &[u8]) -> Error {
    Error::invalid(format!(
        "the name '{}' is refused: '.akt/' is reserved",
        Shown(name)
    ))
}

fn check_size(size: Option<u64>) -> Result<()> {
    size.filter(|size| *size <= MAX_SIZE)
        .map(drop)
        .ok_or_else(|| Error::invalid("a value cannot grow past 16 TiB"))
}

impl Transaction<'_> {
    pub(super) fn wallet_mut(&mut self) -> &mut Wallet {
        match &mut self.holder {
            Holder::Borrowed(wallet) => wallet,
            Holder::Owned(wallet) => wallet,
        }
    }

    /// The level, ready for a change. One that is refused before this leaves the files alone.
    pub(super) fn changing(&mut self) -> Result<&mut Level> {
        let level = &mut self.wallet_mut().level;
        level.settle().map(|()| level)
    }

    /// Whether a name that no entry has may be given to one.
    pub(super) fn check_new_name(&self, name: &[u8]) -> Result<()> {
        self.level.disk().check()?;
        if self.contains(name) {
            Err(Error::Exists {
                name: name.to_vec(),
            })
        } else if name.is_empty() {
            Err(Error::invalid("a name cannot be empty"))
        } else if name.len() > MAX_NAME {
            Err(Error::invalid(format!(
                "a name of {} bytes is longer than the limit of {MAX_NAME}",
                name.len()
            )))
        } else if name.starts_with(RESERVED) {
            Err(reserved(name))
        } else {
            Ok(())
        }
    }

    /// An entry that is not hidden.
    fn require_changeable(&self, name: &[u8]) -> Result<Handle> {
        if is_hidden(name) {
            return Err(reserved(name));
        }
        self.directory().require(name)
    }

    /// The same, if it is not a child wallet. It may be damaged.
    pub(super) fn require_not_child(&self, name: &[u8]) -> Result<Handle> {
        let handle = self.require_changeable(name)?;
        if self.directory()[handle].kind == Kind::Wallet {
            return Err(Error::IsWallet {
                name: name.to_vec(),
            });
        }
        Ok(handle)
    }

    fn require_changeable_value(&self, name: &[u8]) -> Result<Handle> {
        self.require_changeable(name)?;
        self.level.values.require_value(name)
    }

    /// Stores a string, or replaces the value that has this name.
    pub fn set(&mut self, name: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.put(name, Kind::String, value.as_ref()).map(drop)
    }

    /// Stores a string under a name that must be new.
    pub fn add(&mut self, name: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.check_new_name(name.as_ref())?;
        self.set(name, value)
    }

    /// Streams a value in, on all threads, and returns its size. It replaces a value that has this
    /// name. Directory entries for a file's parents are the caller's to make.
    pub fn put(
        &mut self,
        name: impl AsRef<[u8]>,
        metadata: impl Into<Metadata>,
        mut input: impl Read + Send,
    ) -> Result<u64> {
        self.put_dyn(name.as_ref(), metadata.into(), &mut input)
    }

    pub(super) fn check_put(&self, name: &[u8], metadata: Metadata) -> Result<()> {
        if metadata.kind == Kind::Wallet {
            Err(Error::IsWallet {
                name: name.to_vec(),
            })
        } else if self.contains(name) {
            self.require_not_child(name).map(drop)
        } else {
            self.check_new_name(name)
        }
    }

    fn put_dyn(
        &mut self,
        name: &[u8],
        metadata: Metadata,
        input: &mut (dyn Read + Send),
    ) -> Result<u64> {
        self.check_put(name, metadata)?;
        // The old entry may be in the history by the time that the new one is made.
        let renewed = self.entry(name).ok().map(|old| (old.created(), now()));
        let metadata = Metadata {
            times: metadata.times.or(renewed),
            ..metadata
        };
        self.replacing(name, |this| {
            let Level { values, space, .. } = this.changing()?;
            let handle = values.put(name, metadata, input, space)?;
            Ok(values.directory[handle].size())
        })
    }

    /// Writes into an existing value. A gap before `offset` is filled with zeros, which take space
    /// as other bytes do. After a failure, the start of the bytes may have been written.
    ///
    /// This costs only the blocks that it touches, except that a long value of the Ada tool is
    /// first written again, once. The modification time of its attributes becomes now.
    pub fn write_at(&mut self, name: impl AsRef<[u8]>, offset: u64, bytes: &[u8]) -> Result<()> {
        let handle = self.require_changeable_value(name.as_ref())?;
        check_size(offset.checked_add(bytes.len() as u64))?;
        let Level { values, space, .. } = self.changing()?;
        if bytes.is_empty() {
            Ok(())
        } else {
            values.write_at(handle, offset, bytes, space)
        }
    }

    /// Cuts a value, or extends it with zeros. After a failure, its length may lie between the old
    /// and the new one.
    pub fn truncate(&mut self, name: impl AsRef<[u8]>, length: u64) -> Result<()> {
        let handle = self.require_changeable_value(name.as_ref())?;
        check_size(Some(length))?;
        let node = &self.directory()[handle];
        if length == 0 && node.size() > 0 && self.is_kept(name.as_ref()) {
            // This is how programs overwrite a file, so it replaces the value.
            let attributes = node.attributes().map(|it| it.at(SystemTime::now()));
            let metadata = Metadata {
                attributes,
                ..node.kind.into()
            };
            return self.put(name, metadata, &[][..]).map(drop);
        }
        let Level { values, space, .. } = self.changing()?;
        values.truncate(handle, length, space)
    }

    /// Records file attributes with an entry.
    pub fn set_attributes(&mut self, name: impl AsRef<[u8]>, attributes: Attributes) -> Result<()> {
        let handle = self.require_changeable_value(name.as_ref())?;
        let Level { values, space, .. } = self.changing()?;
        values.directory.update(
            handle,
            values.directory[handle].updated,
            Some(attributes),
            space,
        )
    }

    /// Removes a value, damaged or not. Its blocks are wiped after the commit, unless the wallet
    /// [keeps history](Self::keep_history).
    pub fn remove(&mut self, name: impl AsRef<[u8]>) -> Result<()> {
        let name = name.as_ref();
        // A damaged record of sync would stand in the way of `rekey` for good.
        if !name.starts_with(SYNC) {
            self.require_not_child(name)?;
        }
        self.discard(name)
    }

    pub(super) fn erase(&mut self, name: &[u8]) -> Result<()> {
        let Level { values, space, .. } = self.changing()?;
        values.remove(values.directory.require(name)?, space)
    }

    /// Gives one entry a name that must be new. Entries below a directory keep theirs.
    pub fn rename(&mut self, old: impl AsRef<[u8]>, new: impl AsRef<[u8]>) -> Result<()> {
        let (old, new) = (old.as_ref(), new.as_ref());
        self.require_changeable(old)?;
        self.check_new_name(new)?;
        self.recorded(&[(Role::From, old), (Role::To, new)], |this| {
            this.move_named(old, new)
        })
    }

    /// Moves a value to a hidden name, which is returned, as for a file that is unlinked while it
    /// is open. If it is still there when the wallet is next opened, the next change removes it.
    pub fn detach(&mut self, name: impl AsRef<[u8]>) -> Result<Vec<u8>> {
        self.require_not_child(name.as_ref())?;
        let hidden = self.new_detached_name()?;
        self.move_named(name.as_ref(), &hidden)?;
        self.note_detached(name.as_ref(), &hidden);
        Ok(hidden)
    }

    pub(super) fn new_detached_name(&mut self) -> Result<Vec<u8>> {
        let id = self.changing()?.values.directory.new_id()?;
        Ok([DETACHED, id.to_string().as_bytes()].concat())
    }

    pub(super) fn move_named(&mut self, old: &[u8], name: &[u8]) -> Result<()> {
        let Level { values, space, .. } = self.changing()?;
        let handle = values.directory.require(old)?;
        values.require_whole(handle)?;
        values
            .releasing(|directory, release| directory.rename(handle, name, space, release))
            .map(drop)
    }

    /// Whether there are changes to commit.
    pub fn is_dirty(&self) -> bool {
        self.level.is_dirty()
    }

    /// The changes that are still only in memory: about the free disk space that a commit needs.
    pub fn pending_bytes(&self) -> u64 {
        self.level.values.pending_bytes() as u64
    }

    /// Makes the changes so far durable, and goes on. After [`Error::DiskFull`] they are still
    /// pending, and saving can be tried again.
    pub fn save(&mut self) -> Result<()> {
        if !self.is_dirty() {
            return self.level.disk().check();
        }
        self.close_change()?;
        self.changing()?.commit(None)?;
        self.recorder.committed();
        Ok(())
    }

    /// Makes all changes durable.
    pub fn commit(mut self) -> Result<()> {
        self.save()
    }
}
