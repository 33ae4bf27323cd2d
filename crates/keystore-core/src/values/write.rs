//! Adding and removing values. A fragment is never changed where it is: it gets a new block and a new key.

use std::io::{self, Read};
use std::mem;
use std::sync::Arc;

use super::batch::{BATCH, BATCH_BYTES, Batch};
use super::ownership::is_ours;
use super::{Reader, Values};
use crate::crypto::{CipherKey, KeySet};
use crate::directory::{Directory, Handle, Release};
use crate::error::{Error, Result};
use crate::format::data::Fragment;
use crate::format::master::Place;
use crate::limits::FRAGMENT;
use crate::metadata::{Kind, Metadata, now};
use crate::pipeline;
use crate::storage::{Space, cut_free_tails};

/// From here on, the blocks that a reserve for pages may leave free do not matter.
const LONG_STREAM: u64 = 16 << 20;

/// The same for a transaction of small values, in blocks.
const MANY_BLOCKS: u64 = 2048;

/// Reads until the buffer is full or the input ends.
pub(super) fn read_fully(input: &mut (impl Read + ?Sized), buffer: &mut [u8]) -> Result<usize> {
    let mut filled = 0;
    while filled < buffer.len() {
        match input.read(&mut buffer[filled..]) {
            Ok(0) => break,
            Ok(count) => filled += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(Error::input(error)),
        }
    }
    Ok(filled)
}

impl Values {
    /// Runs a change of the directory that drops fragments, and gives it the way to free them.
    pub fn releasing<T>(
        &mut self,
        change: impl FnOnce(&mut Directory, Release<'_>) -> Result<T>,
    ) -> Result<T> {
        let context = Arc::clone(self.context());
        let Self {
            directory,
            queue,
            shares_files,
            ..
        } = self;
        change(directory, &mut |space, block| {
            if space.is_fresh(block) {
                queue.cancel(block);
            } else if *shares_files && !is_ours(&context, block)? {
                return Ok(());
            }
            space.release(block);
            Ok(())
        })
    }

    pub fn remove(&mut self, handle: Handle, space: &mut Space) -> Result<()> {
        self.releasing(|directory, release| directory.remove(handle, space, release))
    }

    pub fn remove_litter(&mut self, space: &mut Space) -> Result<()> {
        self.releasing(|directory, release| directory.remove_litter(space, release))
    }

    pub fn remove_strays(&mut self, space: &mut Space) -> Result<()> {
        self.releasing(|directory, release| directory.remove_strays(space, release))
    }

    pub(super) fn cut(&mut self, handle: Handle, offset: u64, space: &mut Space) -> Result<()> {
        self.releasing(|directory, release| directory.cut(handle, offset, space, release))
    }

    /// Adds an entry, which `fill` gives its contents. It takes the place of one with the same
    /// name only once it is whole, so a failure changes nothing.
    pub(super) fn insert(
        &mut self,
        name: &[u8],
        metadata: Metadata,
        space: &mut Space,
        fill: impl FnOnce(&mut Self, Handle, &mut Space) -> Result<()>,
    ) -> Result<Handle> {
        self.directory.spill(space)?;
        let (old, time) = (self.directory.find(name), now());
        let times = metadata
            .times
            .unwrap_or((old.map_or(time, |old| self.directory[old].created), time));
        let id = self.directory.new_id()?;
        let new = self.directory.add(id, name, metadata.kind, times, space)?;
        let disk = Arc::clone(&self.context().disk);
        if let Err(error) = disk.poison_on_panic(|| fill(self, new, space)) {
            // If this fails too, the disk is poisoned; the first error is the one to report.
            let _ = self
                .remove(new, space)
                .and_then(|()| cut_free_tails(&disk, space));
            return Err(error);
        }
        old.map_or(Ok(()), |old| self.remove(old, space))?;
        self.directory
            .update(new, times.1, metadata.attributes, space)?;
        self.directory.publish(new);
        Ok(new)
    }

    pub fn put(
        &mut self,
        name: &[u8],
        metadata: Metadata,
        input: &mut (dyn Read + Send),
        space: &mut Space,
    ) -> Result<Handle> {
        self.insert(name, metadata, space, |this, new, space| {
            this.append(new, input, space)
        })
    }

    pub fn put_child(
        &mut self,
        name: &[u8],
        metadata: Metadata,
        place: Place,
        outer: &KeySet,
        space: &mut Space,
    ) -> Result<Handle> {
        self.shares_files = true;
        self.insert(
            name,
            Metadata {
                kind: Kind::Wallet,
                ..metadata
            },
            space,
            |this, new, space| this.directory.link_child(new, place, outer, space),
        )
    }

    /// Copies a value from another wallet, or from this one's former self.
    pub fn copy_from(&mut self, source: &Self, handle: Handle, space: &mut Space) -> Result<()> {
        source.require_whole(handle)?;
        let node = &source.directory[handle];
        self.put(
            &node.name,
            node.metadata(),
            &mut Reader::new(source, handle),
            space,
        )
        .map(drop)
    }

    pub(super) fn flush(&mut self) -> Result<()> {
        self.queue.flush(self.directory.context())
    }

    fn new_fragment(
        &mut self,
        handle: Handle,
        offset: u64,
        size: usize,
        file: u32,
        space: &mut Space,
    ) -> Result<Fragment> {
        let key = CipherKey::generate(&mut self.random);
        Ok(Fragment {
            block: space.allocate(file)?,
            entry: self.directory[handle].id,
            offset,
            size,
            key,
        })
    }

    /// Queues one fragment, in the place of `old` or else at the end of the value.
    pub(super) fn enqueue(
        &mut self,
        handle: Handle,
        old: Option<&Fragment>,
        plain: &[u8],
        file: u32,
        space: &mut Space,
    ) -> Result<()> {
        if self.queue.is_full(self.context()) {
            self.flush()?;
        }
        if space.fresh_blocks() >= MANY_BLOCKS {
            space.reserve_pages(BATCH as u32 / 2)?;
        }
        let offset = old.map_or(self.directory[handle].stored(), |old| old.offset);
        let fragment = self.new_fragment(handle, offset, plain.len(), file, space)?;
        match old {
            None => self.directory.append(handle, &fragment, space)?,
            Some(old) => self
                .releasing(|directory, release| {
                    directory.replace(handle, old.size, &fragment)?;
                    release(space, old.block)
                })
                .inspect_err(|_| self.context().disk.poison())?,
        }
        self.queue.push(fragment, plain, self.directory.context());
        Ok(())
    }

    /// Adds the input as new fragments. After a failure, the value may have some of them.
    pub(super) fn append(
        &mut self,
        handle: Handle,
        input: &mut (dyn Read + Send),
        space: &mut Space,
    ) -> Result<()> {
        let mut start = mem::take(&mut self.queue.scratch);
        start.grow_to(BATCH_BYTES);
        let result = read_fully(input, &mut start).and_then(|length| {
            if length == start.len() {
                return self.stream(handle, &mut (&*start).chain(input), space);
            }
            let file = space.data_file();
            start[..length]
                .chunks(FRAGMENT)
                .try_for_each(|plain| self.enqueue(handle, None, plain, file, space))
        });
        self.queue.scratch = start;
        result
    }

    /// Adds a long input on all threads. The directory gets each record before its block is
    /// written, so after a failure all of them are taken back.
    fn stream(
        &mut self,
        handle: Handle,
        input: &mut (dyn Read + Send),
        space: &mut Space,
    ) -> Result<()> {
        let (context, start, mut ended) = (
            Arc::clone(self.context()),
            self.directory[handle].stored(),
            false,
        );
        let produce = |batch: &mut Batch| {
            if ended {
                return Ok(false);
            }
            batch.fragments.clear();
            batch.fragments.reserve_exact(BATCH);
            batch.plain.grow_to(BATCH_BYTES);
            let length = read_fully(input, &mut batch.plain[..BATCH_BYTES])?;
            ended = length < BATCH_BYTES;
            self.directory.spill(space)?;
            if self.directory[handle].stored() - start >= LONG_STREAM {
                space.reserve_pages(BATCH as u32)?;
            }
            let file = space.data_file();
            for plain in batch.plain[..length].chunks(FRAGMENT) {
                let fragment = self.new_fragment(
                    handle,
                    self.directory[handle].stored(),
                    plain.len(),
                    file,
                    space,
                )?;
                batch.fragments.push(fragment);
                self.directory.append(
                    handle,
                    &batch.fragments[batch.fragments.len() - 1],
                    space,
                )?;
            }
            Ok(length > 0)
        };
        let write = |written: &mut (dyn FnMut(usize) + Send)| {
            pipeline::run(
                context.threads,
                produce,
                |batch| batch.seal(&context),
                |batch| {
                    batch
                        .write(&context)
                        .map(|()| written(batch.fragments.len()))
                },
            )
        };
        let written = context.disk.with_writeback(write);
        space.release_reserve();
        written.inspect_err(|_| {
            // If this fails too, the disk is poisoned; the first error is the one to report.
            let _ = self
                .cut(handle, start, space)
                .and_then(|()| cut_free_tails(&context.disk, space));
        })
    }
}
