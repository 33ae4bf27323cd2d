//! One client, as the agent sees it.

use std::io::{self, ErrorKind, IoSlice, Read, Write};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use zeroize::Zeroize;

use super::cache::Cache;
use super::memory::LockedBuffer;
use super::process::is_same_user;
use super::request::{HELP, Refusal, Request};
use crate::assuan::{escape, unescape};

/// Keeps a `KEYINFO` line within the limit.
pub(super) const MAX_LABEL: usize = 800;

/// Holds the longest answer, so that only a client that does not read can fill it.
const SEND_BUFFER: usize = 128 * 1024;

/// What the server is to do after a client's turn.
#[derive(PartialEq)]
pub(super) enum Next {
    Continue,
    HangUp,
    ShutDown,
}

pub(super) struct Peer {
    pub(super) stream: UnixStream,
    /// When it last completed a line.
    pub(super) last_active: Duration,
    input: LockedBuffer,
    /// Without locked memory, a client can still list, clear and stop the agent.
    takes_keys: bool,
    filled: usize,
    label: String,
}

impl Peer {
    /// Another user gets no word.
    pub(super) fn greet(stream: UnixStream, now: Duration) -> Option<Self> {
        if !is_same_user(&stream) {
            return None;
        }
        stream.set_nonblocking(true).ok()?;
        let _ = rustix::net::sockopt::set_socket_send_buffer_size(&stream, SEND_BUFFER);
        let (input, locked) = LockedBuffer::locked_if_possible();
        send(&stream, &[b"OK akt-agent is ready\n"]).ok()?;
        Some(Self {
            stream,
            last_active: now,
            input,
            takes_keys: locked.is_ok(),
            filled: 0,
            label: String::new(),
        })
    }

    /// Reads once, and answers each whole line. It never waits.
    pub(super) fn serve(&mut self, cache: &mut Cache, now: Duration) -> Next {
        match (&self.stream).read(&mut self.input[self.filled..]) {
            Ok(count @ 1..) => self.filled += count,
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
            _ => return Next::HangUp,
        }
        while let Some(end) = self.input[..self.filled]
            .iter()
            .position(|byte| *byte == b'\n')
        {
            self.last_active = now;
            match self.answer(end, cache, now) {
                Ok(Next::Continue) => {}
                next => return next.unwrap_or(Next::HangUp),
            }
            self.input.copy_within(end + 1..self.filled, 0);
            self.filled -= end + 1;
            self.input[self.filled..].zeroize();
        }
        if self.filled == self.input.len() {
            let _ = refuse(&self.stream, Refusal::LineTooLong);
            return Next::HangUp;
        }
        Next::Continue
    }

    fn answer(&mut self, line_end: usize, cache: &mut Cache, now: Duration) -> io::Result<Next> {
        let (stream, line) = (&self.stream, &self.input[..line_end]);
        let request = match Request::parse(line.strip_suffix(b"\r").unwrap_or(line)) {
            Ok(request) => request,
            Err(refusal) => return refuse(stream, refusal),
        };
        let data = |bytes: &[u8]| send(stream, &[b"D ", bytes, b"\n"]);
        match request {
            Request::Nothing => return Ok(Next::Continue),
            Request::Nop => {}
            Request::Reset => self.label.clear(),
            Request::Help => send(stream, &[HELP.as_bytes()])?,
            Request::Version => data(env!("CARGO_PKG_VERSION").as_bytes())?,
            Request::Pid => data(std::process::id().to_string().as_bytes())?,
            Request::Reload => cache.clear(),
            Request::Clear(id) => cache.forget(&id),
            Request::List => send(stream, &[list(cache, now).as_bytes()])?,
            // The label comes first, so our own client never sends the keys.
            Request::Describe(_) | Request::Put(..) if !self.takes_keys => {
                return refuse(stream, Refusal::NoLockedMemory);
            }
            Request::Describe(label) => {
                self.label = escape(&String::from_utf8_lossy(&unescape(label)), MAX_LABEL);
            }
            Request::Put(id, lifetime, keys) => {
                if cache
                    .put(id, std::mem::take(&mut self.label), keys, lifetime, now)
                    .is_err()
                {
                    return refuse(stream, Refusal::NoLockedMemory);
                }
            }
            Request::Get(id) => match cache.get(&id, now) {
                Some(keys) => data(keys)?,
                None => return refuse(stream, Refusal::NoData),
            },
            Request::Bye => {
                return send(stream, &[b"OK closing connection\n"]).map(|()| Next::HangUp);
            }
            Request::Kill => {
                cache.clear();
                let _ = send(stream, &[b"OK closing connection\n"]);
                return Ok(Next::ShutDown);
            }
        }
        send(stream, &[b"OK\n"]).map(|()| Next::Continue)
    }
}

fn list(cache: &Cache, now: Duration) -> String {
    let lines = cache.entries().iter().map(|entry| {
        let left = entry.expiry.saturating_sub(now).as_secs();
        format!("S KEYINFO {} {left} {}\n", entry.id, entry.label)
    });
    lines.collect()
}

fn refuse(stream: &UnixStream, refusal: Refusal) -> io::Result<Next> {
    send(stream, &[refusal.line().as_bytes()]).map(|()| Next::Continue)
}

/// One write, straight from where the parts are: keys are not copied out of locked memory, and
/// nothing is queued for a client that has stopped reading.
fn send(mut stream: &UnixStream, parts: &[&[u8]]) -> io::Result<()> {
    let slices: Vec<IoSlice<'_>> = parts.iter().map(|part| IoSlice::new(part)).collect();
    let length: usize = parts.iter().map(|part| part.len()).sum();
    if stream.write_vectored(&slices)? == length {
        Ok(())
    } else {
        Err(ErrorKind::WriteZero.into())
    }
}
