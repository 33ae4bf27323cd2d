//! Gathers the appends to one file, and encrypts one batch while the next fills.
//!
//! Only appends that continue a finished write come here. They touch no old block, so they cannot
//! meet damage after they were accepted. If the disk is full they stay, and are tried again.

use std::collections::VecDeque;
use std::sync::mpsc::Receiver;

use keystore_core::{Attributes, Error, Result};

use super::buffer::Buffer;
use super::shared::SharedWallet;
use super::workers::Workers;
use super::{MAX_REQUEST, write_through};

const BATCH: usize = 4 * MAX_REQUEST;

struct Batch {
    offset: u64,
    buffer: Buffer,
    length: usize,
    /// As of the last append.
    attributes: Attributes,
}

impl Batch {
    fn write(&self, wallet: &SharedWallet, name: &[u8]) -> Result<()> {
        let bytes = &self.buffer[..self.length];
        write_through(wallet, name, self.offset, bytes, self.attributes)
    }
}

pub(super) struct Appends {
    wallet: SharedWallet,
    /// The file, and its size with all batches.
    tail: Option<(Vec<u8>, u64)>,
    /// The batch that a worker has. It comes before those that wait.
    in_flight: Option<Receiver<(Batch, Result<()>)>>,
    /// One that fills, and before it at most one that failed.
    waiting: VecDeque<Batch>,
    spare: Vec<Buffer>,
}

impl Appends {
    pub fn new(wallet: SharedWallet) -> Self {
        Self {
            wallet,
            tail: None,
            in_flight: None,
            waiting: VecDeque::new(),
            spare: Vec::new(),
        }
    }

    /// The size of the file, if it is the one that is followed.
    pub fn end_of(&self, name: &[u8]) -> Option<u64> {
        let tail = self.tail.as_ref().filter(|(followed, _)| followed == name);
        tail.map(|(_, end)| *end)
    }

    /// At most how much is accepted and not yet in the wallet.
    pub fn unwritten(&self) -> u64 {
        let waiting: usize = self.waiting.iter().map(|batch| batch.length).sum();
        (waiting + self.in_flight.as_ref().map_or(0, |_| BATCH)) as u64
    }

    /// Gathers the appends to this file from now on, unless another's are under way.
    pub fn follow(&mut self, name: &[u8], end: u64) {
        if self.unwritten() == 0 {
            self.tail = Some((name.to_vec(), end));
        }
    }

    /// False if the write is not one to gather. After an error none of it was taken.
    pub fn gather(
        &mut self,
        (name, offset): (&[u8], u64),
        bytes: &[u8],
        attributes: Attributes,
        workers: &mut Workers,
    ) -> Result<bool> {
        if self.end_of(name) != Some(offset) || bytes.len() > BATCH {
            return Ok(false);
        }
        let has_room = |batch: &mut Batch| batch.length + bytes.len() <= BATCH;
        let mut batch = match self.waiting.back_mut().is_some_and(has_room) {
            true => self.waiting.pop_back(),
            false => self.hand_over(name, workers).map(|()| None)?,
        }
        .unwrap_or_else(|| Batch {
            offset,
            buffer: self.spare.pop().unwrap_or_else(|| Buffer::new(BATCH)),
            length: 0,
            attributes,
        });
        batch.buffer[batch.length..][..bytes.len()].copy_from_slice(bytes);
        batch.length += bytes.len();
        batch.attributes = attributes;
        self.waiting.push_back(batch);
        if let Some((_, end)) = &mut self.tail {
            *end += bytes.len() as u64;
        }
        Ok(true)
    }

    /// Gives the last batch to a worker, once all before it are written.
    fn hand_over(&mut self, name: &[u8], workers: &mut Workers) -> Result<()> {
        self.write_all_but(1, name)?;
        let (wallet, name) = (self.wallet.clone(), name.to_vec());
        self.in_flight = self.waiting.pop_front().map(|batch| {
            workers.start(move || {
                let result = batch.write(&wallet, &name);
                (batch, result)
            })
        });
        Ok(())
    }

    fn wait_for_worker(&mut self) -> Result<()> {
        match self.in_flight.take().map(|worker| worker.recv()) {
            None => {}
            Some(Ok((batch, Ok(())))) => self.spare.push(batch.buffer),
            Some(Ok((batch, Err(_)))) => self.waiting.push_front(batch),
            Some(Err(_)) => return Err(Error::Poisoned),
        }
        Ok(())
    }

    fn write_all_but(&mut self, keep: usize, name: &[u8]) -> Result<()> {
        self.wait_for_worker()?;
        while self.waiting.len() > keep {
            self.waiting[0].write(&self.wallet, name)?;
            self.spare
                .extend(self.waiting.pop_front().map(|batch| batch.buffer));
        }
        Ok(())
    }

    /// Puts all into the wallet, and follows no file.
    pub fn drain(&mut self) -> Result<()> {
        if let Some((name, _)) = self.tail.clone() {
            self.write_all_but(0, &name)?;
        }
        self.tail = None;
        Ok(())
    }

    /// The same, if this is the file that is followed.
    pub fn drain_file(&mut self, name: &[u8]) -> Result<()> {
        self.end_of(name).map_or(Ok(()), |_| self.drain())
    }

    /// For a file whose contents are about to go.
    pub fn discard_file(&mut self, name: &[u8]) -> Result<()> {
        if self.end_of(name).is_some() {
            self.wait_for_worker()?;
            self.waiting.clear();
            self.tail = None;
        }
        Ok(())
    }

    pub fn wipe_spare(&mut self) {
        self.spare.clear();
    }
}
