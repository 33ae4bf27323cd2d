//! Changing part of a value: writing at an offset, and truncating.

use std::io::{self, Read};
use std::sync::Arc;

use super::Values;
use super::batch::{BATCH, BATCH_BYTES};
use super::write::read_fully;
use crate::crypto::Buffer;
use crate::directory::Handle;
use crate::error::Result;
use crate::format::data::Fragment;
use crate::limits::FRAGMENT;
use crate::metadata::now;
use crate::storage::Space;

impl Values {
    /// Runs a change of fragments, then records the new size, even after a failure.
    fn modify(
        &mut self,
        handle: Handle,
        space: &mut Space,
        change: impl FnOnce(&mut Self, Handle, &mut Space) -> Result<()>,
    ) -> Result<()> {
        let handle = if self.directory[handle].irregular {
            self.regularise(handle, space)?
        } else {
            handle
        };
        let disk = Arc::clone(&self.context().disk);
        let result = disk.poison_on_panic(|| change(self, handle, space));
        let attributes = self.directory[handle]
            .attributes()
            .map(|it| it.at(std::time::SystemTime::now()));
        let recorded = self.directory.update(handle, now(), attributes, space);
        result.and(recorded)
    }

    /// Seals the values whose order only their present block numbers vouch for.
    pub fn seal_fragile(&mut self, space: &mut Space) -> Result<()> {
        for handle in self.directory.sorted() {
            if self.directory.order_is_fragile(handle)? {
                self.regularise(handle, space)?;
            }
        }
        Ok(())
    }

    /// Writes a value of the Ada tool again, in fragments that sealed blocks can hold.
    fn regularise(&mut self, old: Handle, space: &mut Space) -> Result<Handle> {
        let node = &self.directory[old];
        let (name, metadata, mut buffer) = (node.name.clone(), node.metadata(), Buffer::default());
        buffer.grow_to(node.stored().min(8 * BATCH_BYTES as u64) as usize);
        self.insert(&name, metadata, space, |this, new, space| {
            while this.directory[new].stored() < this.directory[old].stored() {
                let length = this.read_at(old, this.directory[new].stored(), &mut buffer)?;
                this.append(new, &mut &buffer[..length], space)?;
            }
            Ok(())
        })
    }

    /// Rewrites a fragment at another size, or with `bytes` laid over it from position `at` on.
    fn rewrite(
        &mut self,
        handle: Handle,
        old: &Fragment,
        size: usize,
        (at, bytes): (usize, &[u8]),
        space: &mut Space,
    ) -> Result<()> {
        if bytes.len() == size {
            return self.enqueue(handle, Some(old), bytes, old.block.file, space);
        }
        let mut plain = Buffer::default();
        plain.grow_to(size);
        self.read_at(handle, old.offset, &mut plain[..size.min(old.size)])?;
        plain[at..at + bytes.len()].copy_from_slice(bytes);
        self.enqueue(handle, Some(old), &plain[..size], old.block.file, space)
    }

    /// Appends, filling the last fragment first so that many small writes make few blocks.
    fn extend(
        &mut self,
        handle: Handle,
        input: &mut (dyn Read + Send),
        space: &mut Space,
    ) -> Result<()> {
        let last = self.directory[handle].stored().checked_sub(1);
        let last = last.map_or(Ok(None), |offset| {
            self.directory.fragment_at(handle, offset)
        })?;
        if let Some(last) = last.filter(|last| last.size < FRAGMENT) {
            let mut more = Buffer::default();
            more.grow_to(FRAGMENT - last.size);
            let length = read_fully(input, &mut more)?;
            self.rewrite(
                handle,
                &last,
                last.size + length,
                (last.size, &more[..length]),
                space,
            )?;
        }
        self.append(handle, input, space)
    }

    pub fn write_at(
        &mut self,
        handle: Handle,
        mut offset: u64,
        mut bytes: &[u8],
        space: &mut Space,
    ) -> Result<()> {
        self.modify(handle, space, |this, handle, space| {
            let mut covered = Vec::new();
            while !bytes.is_empty() && offset < this.directory[handle].stored() {
                covered.clear();
                this.directory.fragments(
                    handle,
                    offset..offset + bytes.len() as u64,
                    BATCH,
                    &mut covered,
                )?;
                for old in &covered {
                    let at = (offset - old.offset) as usize;
                    let (part, rest) = bytes.split_at(bytes.len().min(old.size - at));
                    this.rewrite(handle, old, old.size, (at, part), space)?;
                    (offset, bytes) = (offset + part.len() as u64, rest);
                }
            }
            if bytes.is_empty() {
                return Ok(());
            }
            let gap = offset - this.directory[handle].stored();
            this.extend(handle, &mut io::repeat(0).take(gap).chain(bytes), space)
        })
    }

    pub fn truncate(&mut self, handle: Handle, length: u64, space: &mut Space) -> Result<()> {
        if length == 0 && self.directory[handle].irregular {
            let node = &self.directory[handle];
            let (name, metadata) = (node.name.clone(), node.metadata());
            let emptied = self.put(&name, metadata, &mut io::empty(), space)?;
            return self.modify(emptied, space, |_, _, _| Ok(()));
        }
        self.modify(handle, space, |this, handle, space| {
            let Some(last) = this.directory.fragment_at(handle, length)? else {
                let gap = length - this.directory[handle].stored();
                return if gap == 0 {
                    Ok(())
                } else {
                    this.extend(handle, &mut io::repeat(0).take(gap), space)
                };
            };
            if last.offset == length {
                return this.cut(handle, length, space);
            }
            this.cut(handle, last.end(), space)?;
            this.rewrite(
                handle,
                &last,
                (length - last.offset) as usize,
                (0, &[]),
                space,
            )
        })
    }
}
