//! A disk that logs what it is asked, fails on demand, and tells what a power cut could leave.

use std::io::{self, ErrorKind};
use std::sync::{Arc, Mutex};

use chacha20::ChaCha8Rng;
use rand_core::{Rng, SeedableRng};

use crate::storage::memory::{Contents, Event, Memory};

const SECTOR: usize = 512;

pub struct Dice(ChaCha8Rng);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed))
    }

    pub fn below(&mut self, bound: usize) -> usize {
        self.0.next_u64() as usize % bound
    }
}

#[derive(Clone)]
pub enum Record {
    Done(String, Event),
    /// As on Linux: the unsynced writes stay readable, but no later sync makes them durable.
    FailedSync(String),
}

#[derive(Clone, Copy)]
pub struct Fault {
    /// How many requests succeed first.
    pub after: usize,
    pub kind: ErrorKind,
    /// Whether all later requests fail too, which is also how a killed process looks.
    pub lasting: bool,
    /// The eighths of a failing write that reach the file.
    pub eighths: usize,
}

#[derive(Default)]
pub struct Log {
    pub records: Vec<Record>,
    pub requests: usize,
    pub fault: Option<Fault>,
}

impl Log {
    fn serve(&mut self, name: &str, mut event: Event, file: &mut Vec<u8>) -> io::Result<()> {
        let request = self.requests;
        self.requests += 1;
        let fault = self
            .fault
            .filter(|fault| request == fault.after || fault.lasting && request > fault.after);
        if let Some(fault) = fault {
            match &mut event {
                Event::Write(_, bytes) if request == fault.after && fault.eighths > 0 => {
                    bytes.truncate(bytes.len() * fault.eighths / 8)
                }
                Event::Sync if request == fault.after => {
                    self.records.push(Record::FailedSync(name.into()));
                    return Err(fault.kind.into());
                }
                _ => return Err(fault.kind.into()),
            }
        }
        event.apply(file);
        self.records.push(Record::Done(name.into(), event));
        fault.map_or(Ok(()), |fault| Err(fault.kind.into()))
    }
}

pub fn logged(contents: &Contents, fault: Option<Fault>) -> (Memory, Arc<Mutex<Log>>) {
    let log = Arc::new(Mutex::new(Log {
        fault,
        ..Log::default()
    }));
    let shared = Arc::clone(&log);
    (
        Memory::on(
            contents.clone(),
            Arc::new(move |name, event, file| shared.lock().unwrap().serve(name, event, file)),
        ),
        log,
    )
}

/// One state that the files can be in if the power goes after these records.
pub fn power_cut(start: &Contents, records: &[Record], dice: &mut Dice) -> Contents {
    let mut contents = start.clone();
    for (name, file) in &mut contents {
        let mut unsynced: Vec<&Event> = Vec::new();
        for record in records {
            match record {
                Record::Done(to, Event::Sync) if to == name => {
                    unsynced.drain(..).for_each(|event| event.apply(file))
                }
                Record::Done(to, event) if to == name => unsynced.push(event),
                Record::FailedSync(to) if to == name => {
                    let mut cached = file.clone();
                    unsynced.iter().for_each(|event| event.apply(&mut cached));
                    scatter(file, std::mem::take(&mut unsynced), dice);
                    file.resize(cached.len(), 0);
                }
                _ => {}
            }
        }
        scatter(file, unsynced, dice);
    }
    contents
}

/// Lands some of the events, in any order, whole or by sectors; then growth may be undone.
fn scatter(file: &mut Vec<u8>, mut events: Vec<&Event>, dice: &mut Dice) {
    let (percent, torn) = (
        [0, 10, 50, 50, 90, 98, 100, 100][dice.below(8)],
        dice.below(2) == 0,
    );
    if dice.below(2) == 0 {
        for index in 1..events.len() {
            events.swap(index, dice.below(index + 1));
        }
    }
    let mut shortest = file.len();
    for event in events {
        match event {
            Event::Write(at, bytes) if torn => {
                for (index, sector) in bytes
                    .chunks(SECTOR)
                    .enumerate()
                    .filter(|_| dice.below(100) < percent)
                {
                    Event::Write(at + index * SECTOR, sector.to_vec()).apply(file);
                }
            }
            _ if dice.below(100) < percent => event.apply(file),
            _ => {}
        }
        shortest = shortest.min(file.len());
    }
    if dice.below(4) == 0 {
        file.truncate(shortest + SECTOR * dice.below((file.len() - shortest) / SECTOR + 1));
    }
}
