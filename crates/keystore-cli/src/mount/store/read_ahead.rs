//! Decrypts ahead of programs that read a file in order.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::mpsc::Receiver;

use super::MAX_REQUEST;
use super::buffer::Buffer;
use super::shared::SharedWallet;
use super::workers::Workers;

/// Most requests then lie within one chunk, and are answered from it without a copy. The wallet
/// starts no threads of its own for so little.
const CHUNK: u64 = MAX_REQUEST as u64;

/// Chunks that one file may have ahead of its reader.
const WINDOW: u64 = 4;

/// Files that are followed at once.
const STREAMS: usize = 4;

/// A program that has read less than this in order may well stop.
const PROOF: u64 = 256 << 10;

enum Chunk {
    Started(Receiver<Option<Buffer>>),
    Ready(Buffer),
}

impl Chunk {
    fn wait(&mut self) -> Option<&[u8]> {
        if let Self::Started(worker) = self {
            *self = Self::Ready(worker.recv().ok()??);
        }
        match self {
            Self::Ready(buffer) => Some(buffer),
            Self::Started(_) => None,
        }
    }
}

#[derive(Default)]
struct Stream {
    name: Vec<u8>,
    /// What has been read in order.
    run: Range<u64>,
    /// The number of the first chunk in the file.
    first: u64,
    chunks: VecDeque<Chunk>,
}

impl Stream {
    /// Notes a read, and recycles the chunks that it leaves behind.
    fn advance(&mut self, range: &Range<u64>, spare: &mut Vec<Buffer>) {
        if range.start != self.run.end {
            self.run.start = range.start;
        }
        self.run.end = range.end;
        let first = range.start / CHUNK;
        let held = self.chunks.len() as u64;
        let behind = first
            .checked_sub(self.first)
            .map_or(held, |count| count.min(held));
        for chunk in self.chunks.drain(..behind as usize) {
            if let Chunk::Ready(buffer) = chunk {
                spare.push(buffer);
            }
        }
        self.first = first;
    }

    /// The range starts in the first chunk.
    fn parts(&mut self, range: &Range<u64>) -> Option<Vec<&[u8]>> {
        let mut chunks = self.chunks.iter_mut();
        let starts = (self.first * CHUNK..range.end).step_by(CHUNK as usize);
        let part = |start| {
            let (from, to) = (
                range.start.saturating_sub(start),
                CHUNK.min(range.end - start),
            );
            chunks.next()?.wait()?.get(from as usize..to as usize)
        };
        starts.map(part).collect()
    }
}

pub(super) struct ReadAhead {
    wallet: SharedWallet,
    /// The most recently used is last.
    streams: Vec<Stream>,
    spare: Vec<Buffer>,
}

impl ReadAhead {
    pub fn new(wallet: SharedWallet) -> Self {
        Self {
            wallet,
            streams: Vec::new(),
            spare: Vec::new(),
        }
    }

    /// The bytes of a range that is not empty, in a file of `size` bytes, if they were read ahead.
    /// Otherwise the caller reads for itself, and so meets only the damage within its range.
    pub fn read(
        &mut self,
        (name, size): (&[u8], u64),
        range: Range<u64>,
        workers: &mut Workers,
    ) -> Option<Vec<&[u8]>> {
        if size <= PROOF {
            return None;
        }
        self.bring_to_end(name);
        let stream = self.streams.last_mut()?;
        stream.advance(&range, &mut self.spare);
        // The window opens as the run grows, so that short runs waste little.
        let ahead = range.start - stream.run.start;
        if ahead >= PROOF {
            let end = size.min(range.end + ahead.min(WINDOW * CHUNK));
            for number in stream.first + stream.chunks.len() as u64..end.div_ceil(CHUNK) {
                let (wallet, name) = (self.wallet.clone(), name.to_vec());
                let mut buffer = self
                    .spare
                    .pop()
                    .unwrap_or_else(|| Buffer::new(CHUNK as usize));
                stream
                    .chunks
                    .push_back(Chunk::Started(workers.start(move || {
                        let read = wallet.read(|it| it.read_at(name, number * CHUNK, &mut buffer));
                        read.ok().map(|_| buffer)
                    })));
            }
        }
        stream.parts(&range)
    }

    fn bring_to_end(&mut self, name: &[u8]) {
        let stream = match self.streams.iter().position(|stream| stream.name == name) {
            Some(index) => self.streams.remove(index),
            None => Stream {
                name: name.to_vec(),
                ..Stream::default()
            },
        };
        if self.streams.len() == STREAMS {
            self.streams.remove(0);
        }
        self.streams.push(stream);
    }

    /// For a file that changes, moves or goes.
    pub fn forget(&mut self, name: &[u8]) {
        self.streams.retain(|stream| stream.name != name);
    }

    pub fn wipe(&mut self) {
        self.streams.clear();
        self.spare.clear();
    }
}
