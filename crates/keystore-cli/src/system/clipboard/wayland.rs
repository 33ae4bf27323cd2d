//! Owns the Wayland clipboard through the data-control protocol, straight from memory.
//!
//! A handful of messages is all that it takes, which spares the build a Wayland library. Each has
//! an object's id, an opcode and a length, and then words and strings in the machine's byte order.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{IoSliceMut, Write};
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, ensure};
use rustix::io::Errno;
use rustix::net::{RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, recvmsg};
use zeroize::Zeroizing;

/// The standard protocol and its forerunner, whose messages are the same.
const MANAGERS: [&str; 2] = [
    "ext_data_control_manager_v1",
    "zwlr_data_control_manager_v1",
];
const TEXT_TYPES: [&str; 5] = [
    "text/plain;charset=utf-8",
    "text/plain",
    "UTF8_STRING",
    "STRING",
    "TEXT",
];
/// Asks clipboard managers to keep no copy. KDE began it, and the others follow.
const HINT_TYPE: &str = "x-kde-passwordManagerHint";
const PATIENCE: Duration = Duration::from_secs(5);

// The objects, numbered in the order in which we make them.
const DISPLAY: u32 = 1;
const REGISTRY: u32 = 2;
const GLOBALS_DONE: u32 = 3;
const SEAT: u32 = 4;
const MANAGER: u32 = 5;
const SOURCE: u32 = 6;
const DEVICE: u32 = 7;
const OFFER_DONE: u32 = 8;

// Requests, and then events, as an object and an opcode.
type Message = (u32, u16);
const SYNC: Message = (DISPLAY, 0);
const GET_REGISTRY: Message = (DISPLAY, 1);
const BIND: Message = (REGISTRY, 0);
const CREATE_SOURCE: Message = (MANAGER, 0);
const GET_DEVICE: Message = (MANAGER, 1);
const OFFER_TYPE: Message = (SOURCE, 0);
const SET_SELECTION: Message = (DEVICE, 0);
const ERROR: Message = (DISPLAY, 0);
const GLOBAL: Message = (REGISTRY, 0);
const SEND: Message = (SOURCE, 0);
const CANCELLED: Message = (SOURCE, 1);

/// A compositor that lets a program without a window set the clipboard.
pub(super) struct Compositor {
    wire: Wire,
    /// The number and the interface of the seat, and of the manager.
    globals: [(u32, &'static str); 2],
}

/// The value is on the clipboard until this is dropped, or another is copied.
pub(super) struct Offer {
    wire: Wire,
    value: Arc<Zeroizing<Vec<u8>>>,
    is_cancelled: bool,
}

impl Compositor {
    pub(super) fn connect() -> Result<Self> {
        let variable = |name| std::env::var_os(name).context("there is no Wayland display");
        let directory = PathBuf::from(variable("XDG_RUNTIME_DIR").unwrap_or_default());
        let mut wire = Wire {
            stream: UnixStream::connect(directory.join(variable("WAYLAND_DISPLAY")?))?,
            input: Vec::new(),
            descriptors: VecDeque::new(),
        };
        wire.send(GET_REGISTRY, &words(&[REGISTRY]))?;
        wire.send(SYNC, &words(&[GLOBALS_DONE]))?;
        let (mut seat, mut manager, end) = (None, None, Instant::now() + PATIENCE);
        loop {
            match wire
                .receive(Some(end))?
                .context("the compositor does not answer")?
            {
                ((GLOBALS_DONE, _), _) => break,
                (GLOBAL, body) => {
                    let is = |name: &&str| body.get(4..).is_some_and(|it| starts_with(it, name));
                    let number = word_at(&body, 0);
                    seat = seat.or(number.zip(Some("wl_seat").filter(is)));
                    manager = manager.or(number.zip(MANAGERS.into_iter().find(is)));
                }
                _ => {}
            }
        }
        let globals = seat
            .zip(manager)
            .context("the compositor has no data control")?;
        Ok(Self {
            wire,
            globals: globals.into(),
        })
    }

    pub(super) fn offer(self, value: Zeroizing<Vec<u8>>) -> Result<Offer> {
        let Self { mut wire, globals } = self;
        for ((number, interface), id) in globals.into_iter().zip([SEAT, MANAGER]) {
            wire.send(
                BIND,
                &[words(&[number]), string(interface), words(&[1, id])].concat(),
            )?;
        }
        wire.send(CREATE_SOURCE, &words(&[SOURCE]))?;
        wire.send(GET_DEVICE, &words(&[DEVICE, SEAT]))?;
        for kind in TEXT_TYPES.into_iter().chain([HINT_TYPE]) {
            wire.send(OFFER_TYPE, &string(kind))?;
        }
        wire.send(SET_SELECTION, &words(&[SOURCE]))?;
        wire.send(SYNC, &words(&[OFFER_DONE]))?;
        let mut offer = Offer {
            wire,
            value: Arc::new(value),
            is_cancelled: false,
        };
        let end = Some(Instant::now() + PATIENCE);
        while offer
            .answer_one(end)?
            .context("the compositor does not answer")?
            != OFFER_DONE
        {}
        Ok(offer)
    }
}

impl Offer {
    pub(super) fn serve_until(&mut self, end: Option<Instant>) -> Result<()> {
        while !self.is_cancelled && self.answer_one(end)?.is_some() {}
        Ok(())
    }

    /// Returns the object that the event was for, or `None` at `end`.
    fn answer_one(&mut self, end: Option<Instant>) -> Result<Option<u32>> {
        let Some((message, body)) = self.wire.receive(end)? else {
            return Ok(None);
        };
        self.is_cancelled |= message == CANCELLED;
        if message == SEND {
            let pipe = self
                .wire
                .descriptors
                .pop_front()
                .context("the compositor sent no pipe")?;
            let (value, is_hint) = (Arc::clone(&self.value), starts_with(&body, HINT_TYPE));
            // A reader that stalls must not keep the value past its time.
            std::thread::Builder::new().spawn(move || {
                rustix::io::ioctl_fionbio(&pipe, false)?;
                File::from(pipe).write_all(if is_hint { b"secret" } else { &value })
            })?;
        }
        Ok(Some(message.0))
    }
}

struct Wire {
    stream: UnixStream,
    input: Vec<u8>,
    descriptors: VecDeque<OwnedFd>,
}

impl Wire {
    fn send(&mut self, (object, opcode): Message, body: &[u8]) -> Result<()> {
        let head = words(&[object, (8 + body.len() as u32) << 16 | u32::from(opcode)]);
        Ok(self.stream.write_all(&[&head, body].concat())?)
    }

    /// The next event, or `None` at `end`.
    fn receive(&mut self, end: Option<Instant>) -> Result<Option<(Message, Vec<u8>)>> {
        loop {
            if let Some((object, second)) = word_at(&self.input, 0).zip(word_at(&self.input, 4)) {
                let (message, length) = ((object, second as u16), (second >> 16) as usize);
                ensure!(
                    message != ERROR && length >= 8,
                    "the compositor refused a request"
                );
                if length <= self.input.len() {
                    return Ok(Some((
                        message,
                        self.input.drain(..length).skip(8).collect(),
                    )));
                }
            }
            let left = end.map(|end| end.saturating_duration_since(Instant::now()));
            if left == Some(Duration::ZERO) {
                return Ok(None);
            }
            self.stream.set_read_timeout(left)?;
            self.read_more()?;
        }
    }

    fn read_more(&mut self) -> Result<()> {
        let mut bytes = [0; 4096];
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(32))];
        let mut control = RecvAncillaryBuffer::new(&mut space);
        let slices = &mut [IoSliceMut::new(&mut bytes)];
        let count = match recvmsg(&self.stream, slices, &mut control, RecvFlags::empty()) {
            Err(Errno::AGAIN | Errno::INTR) => return Ok(()),
            received => received?.bytes,
        };
        ensure!(count > 0, "the compositor has ended");
        self.input.extend(&bytes[..count]);
        for message in control.drain() {
            if let RecvAncillaryMessage::ScmRights(descriptors) = message {
                self.descriptors.extend(descriptors);
            }
        }
        Ok(())
    }
}

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_ne_bytes()).collect()
}

fn word_at(bytes: &[u8], offset: usize) -> Option<u32> {
    Some(u32::from_ne_bytes(*bytes.get(offset..)?.first_chunk()?))
}

/// Its length, itself and a zero byte, padded to a whole word.
fn string(text: &str) -> Vec<u8> {
    let padding = &[0; 4][text.len() % 4..];
    [&words(&[text.len() as u32 + 1]), text.as_bytes(), padding].concat()
}

/// Whether the first argument is this string. Padding may hold anything.
fn starts_with(arguments: &[u8], text: &str) -> bool {
    arguments.starts_with(&string(text)[..4 + text.len()])
}
