//! A new value as `Write`.

use std::fmt;
use std::io::{self, Read, Write};

use super::Transaction;
use super::reading::STRETCH;
use crate::crypto::Buffer;
use crate::error::{Error, Result};
use crate::metadata::{Metadata, now};

/// A value that is being written. It gets its name, in the place of a value that has it, only at
/// [`finish`](Self::finish); dropping it changes nothing. Its errors carry an [`Error`] inside.
#[must_use = "a value that is not finished is not stored"]
pub struct ValueWriter<'a, 'w> {
    transaction: &'a mut Transaction<'w>,
    name: Vec<u8>,
    metadata: Metadata,
    /// The detached entry that grows meanwhile, which goes by itself if this is leaked.
    draft: Vec<u8>,
    stored: u64,
    gathered: Buffer,
    length: usize,
}

impl fmt::Debug for ValueWriter<'_, '_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("ValueWriter").finish_non_exhaustive()
    }
}

impl<'w> Transaction<'w> {
    /// Starts a value that is written piece by piece, as a serializer or a compressor does.
    ///
    /// ```
    /// use std::io::Write;
    /// use keystore_core::{Kind, Wallet};
    ///
    /// let mut wallet = Wallet::in_memory("correct horse")?;
    /// let mut transaction = wallet.transaction()?;
    /// let mut writer = transaction.writer("report", Kind::File)?;
    /// writeln!(writer, "{} entries", 3)?;
    /// writer.finish()?;
    /// transaction.commit()?;
    /// assert_eq!(*wallet.get_string("report")?, "3 entries\n");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn writer(
        &mut self,
        name: impl AsRef<[u8]>,
        metadata: impl Into<Metadata>,
    ) -> Result<ValueWriter<'_, 'w>> {
        let (name, metadata) = (name.as_ref(), metadata.into());
        self.check_put(name, metadata)?;
        let (draft, created) = (
            self.new_detached_name()?,
            self.entry(name).map_or(now(), |it| it.created()),
        );
        let (created, updated) = metadata.times.unwrap_or((created, now()));
        let level = self.changing()?;
        let start = Metadata::new(metadata.kind).times(created, updated);
        (level.values).put(&draft, start, &mut io::empty(), &mut level.space)?;
        Ok(ValueWriter {
            transaction: self,
            name: name.to_vec(),
            metadata,
            draft,
            stored: 0,
            gathered: Buffer::default(),
            length: 0,
        })
    }

    /// [`put`](Self::put) for an input that is not `Send`. Reading then does not overlap with
    /// encrypting.
    ///
    /// ```
    /// use std::rc::Rc;
    /// use keystore_core::{Kind, Wallet};
    ///
    /// // As little `Send` as `std::io::stdin().lock()` is.
    /// let input = std::io::Cursor::new(Rc::<[u8]>::from(&b"012345"[..]));
    /// let mut transaction = Wallet::in_memory("correct horse")?.into_transaction()?;
    /// assert_eq!(transaction.put_local("bank", Kind::Binary, input)?, 6);
    /// # Ok::<(), keystore_core::Error>(())
    /// ```
    pub fn put_local(
        &mut self,
        name: impl AsRef<[u8]>,
        metadata: impl Into<Metadata>,
        mut input: impl Read,
    ) -> Result<u64> {
        let mut writer = self.writer(name, metadata)?;
        loop {
            match input.read(writer.room(1)?) {
                Ok(0) => return writer.finish(),
                Ok(count) => writer.length += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(Error::input(error)),
            }
        }
    }
}

impl ValueWriter<'_, '_> {
    /// The free end of the buffer, which is never empty. The buffer grows with the value.
    fn room(&mut self, wanted: usize) -> Result<&mut [u8]> {
        if self.length == STRETCH {
            self.store()?;
        }
        let size = self.length.saturating_add(wanted).clamp(4096, STRETCH);
        self.gathered.grow_to(size.next_power_of_two().min(STRETCH));
        let end = self.gathered.len().min(STRETCH);
        Ok(&mut self.gathered[self.length..end])
    }

    /// After a failure the bytes are still gathered, and go to the same offset next time.
    fn store(&mut self) -> Result<()> {
        let gathered = &self.gathered[..self.length];
        self.transaction
            .write_at(&self.draft, self.stored, gathered)?;
        self.stored += std::mem::take(&mut self.length) as u64;
        Ok(())
    }

    /// Gives the value its name, and returns its size.
    pub fn finish(mut self) -> Result<u64> {
        self.store()?;
        let (
            transaction,
            Metadata {
                attributes, times, ..
            },
        ) = (&mut *self.transaction, self.metadata);
        transaction.replacing(&self.name, |transaction| {
            if transaction.contains(&self.name) {
                transaction.erase(&self.name)?;
            }
            let (handle, level) = (
                transaction.directory().require(&self.draft)?,
                transaction.changing()?,
            );
            let (space, updated) = (
                &mut level.space,
                times.map_or_else(now, |(_, updated)| updated),
            );
            level.values.releasing(|directory, release| {
                let handle = directory.rename(handle, &self.name, space, release)?;
                directory.update(handle, updated, attributes, space)
            })
        })?;
        Ok(self.stored)
    }
}

impl Write for ValueWriter<'_, '_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self
            .room(bytes.len())
            .map_err(io::Error::other)?
            .write(bytes)?;
        self.length += count;
        Ok(count)
    }

    /// Does nothing: no byte is durable before the commit.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for ValueWriter<'_, '_> {
    fn drop(&mut self) {
        // It is gone if it was finished. Any other failure has poisoned the transaction.
        let _ = self.transaction.remove(&self.draft);
    }
}
