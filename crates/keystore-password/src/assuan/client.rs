//! The side that sends commands.

use std::io::{self, Read, Write};

use zeroize::Zeroizing;

use super::line::{MAX_LINE, Reply, unescape};
use crate::error::shown;
use crate::password::Secret;

const MAX_DATA: usize = 4096;
const MAX_REPLY_LINES: usize = 1024;

/// All that a server said to one command.
pub(crate) struct Response {
    pub(crate) data: Secret,
    pub(crate) statuses: Vec<Vec<u8>>,
    /// The code and the text, which is safe to show.
    pub(crate) refusal: Option<(u16, String)>,
}

/// It does its own buffering, because lines hold secrets and must be wiped.
pub(crate) struct Connection<R, W> {
    reader: R,
    writer: W,
    buffer: Box<Zeroizing<[u8; MAX_LINE + 2]>>,
    filled: usize,
}

impl<R: Read, W: Write> Connection<R, W> {
    /// Waits for the server's greeting.
    pub(crate) fn open(reader: R, writer: W) -> io::Result<Self> {
        let buffer = Box::new(Zeroizing::new([0; MAX_LINE + 2]));
        let mut connection = Self {
            reader,
            writer,
            buffer,
            filled: 0,
        };
        match connection.receive()?.refusal {
            None => Ok(connection),
            Some((_, text)) => Err(io::Error::other(text)),
        }
    }

    /// Sends one line, made of `parts`.
    pub(crate) fn transact(&mut self, parts: &[&[u8]]) -> io::Result<Response> {
        if parts.iter().map(|part| part.len()).sum::<usize>() > MAX_LINE {
            return Err(io::Error::new(
                io::ErrorKind::InvalidInput,
                "the request is too long",
            ));
        }
        let mut line = Zeroizing::new(Vec::with_capacity(MAX_LINE + 1));
        parts.iter().for_each(|part| line.extend_from_slice(part));
        line.push(b'\n');
        self.writer.write_all(&line)?;
        self.receive()
    }

    fn receive(&mut self) -> io::Result<Response> {
        let data = Zeroizing::new(Vec::with_capacity(MAX_DATA));
        let mut response = Response {
            data,
            statuses: Vec::new(),
            refusal: None,
        };
        for _ in 0..MAX_REPLY_LINES {
            let line = self.next_line()?;
            match Reply::parse(&line).ok_or_else(garbled)? {
                Reply::Ok => return Ok(response),
                Reply::Err(code, text) => {
                    response.refusal = Some((code, shown(&*String::from_utf8_lossy(text))));
                    return Ok(response);
                }
                Reply::Data(data) if response.data.len() + data.len() > MAX_DATA => break,
                Reply::Data(data) => response.data.extend_from_slice(&unescape(data)),
                Reply::Status(status) => response.statuses.push(status.to_vec()),
                Reply::Comment => {}
            }
        }
        Err(garbled())
    }

    fn next_line(&mut self) -> io::Result<Secret> {
        loop {
            let (received, room) = self.buffer.split_at_mut(self.filled);
            if let Some(end) = received.iter().position(|byte| *byte == b'\n') {
                let line = &received[..end];
                let line = Zeroizing::new(line.strip_suffix(b"\r").unwrap_or(line).to_vec());
                received.copy_within(end + 1.., 0);
                self.filled -= end + 1;
                return Ok(line);
            }
            if room.is_empty() {
                return Err(garbled());
            }
            match self.reader.read(room) {
                Ok(0) => return Err(io::Error::new(io::ErrorKind::UnexpectedEof, "it hung up")),
                Ok(count) => self.filled += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    return Err(io::Error::new(
                        io::ErrorKind::TimedOut,
                        "it does not answer",
                    ));
                }
                Err(error) => return Err(error),
            }
        }
    }
}

fn garbled() -> io::Error {
    io::Error::new(
        io::ErrorKind::InvalidData,
        "its answer does not follow the Assuan protocol",
    )
}
