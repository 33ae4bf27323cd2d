//! A password served on a socket of this machine.

use std::ffi::OsStr;
use std::io::{self, Read};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream};
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::Duration;

use rustix::net::sockopt::{Timeout, set_socket_timeout};

use crate::error::cannot;
use crate::password::{Secret, read_content};
use crate::{Error, Result};

/// The server may be asking a person.
const ANSWER_TIME: Duration = Duration::from_secs(120);

/// Servers such as `nc -l` keep the connection open once they have sent their line.
const SILENCE_AFTER_LINE: Duration = Duration::from_secs(1);

/// A Unix socket or a loopback port. It cannot name another machine.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SocketAddress(Address);

#[derive(Clone, Debug, PartialEq, Eq)]
enum Address {
    Unix(PathBuf),
    Loopback(Vec<SocketAddr>),
}

impl SocketAddress {
    /// Takes a path, `127.0.0.1:PORT`, `[::1]:PORT` or `localhost:PORT`. No name is looked up.
    ///
    /// A path that holds a colon needs a slash too, as in `./a:b`.
    pub fn parse(text: impl AsRef<OsStr>) -> Result<Self> {
        let text = text.as_ref();
        let bytes = text.as_bytes();
        if bytes.is_empty() || bytes.windows(3).any(|window| window == b"://") {
            return Err(Error::NotLoopback);
        }
        if bytes.contains(&b'/') || !bytes.contains(&b':') {
            return Ok(Self(Address::Unix(text.into())));
        }
        let addresses = text
            .to_str()
            .and_then(loopback_addresses)
            .ok_or(Error::NotLoopback)?;
        Ok(Self(Address::Loopback(addresses)))
    }

    /// Errors leave the address out: scripts for the Ada tool have the password in its place.
    pub(crate) fn read(&self) -> Result<Secret> {
        let socket = match &self.0 {
            Address::Unix(path) => UnixStream::connect(path).map(OwnedFd::from),
            Address::Loopback(addresses) => TcpStream::connect(&addresses[..]).map(OwnedFd::from),
        };
        let socket = socket.map_err(cannot("connect to the password socket"))?;
        read_content(Answer {
            socket,
            line_ended: false,
        })
        .map_err(cannot("read from the password socket"))
    }
}

fn loopback_addresses(text: &str) -> Option<Vec<SocketAddr>> {
    let (host, port) = text.rsplit_once(':')?;
    if host.eq_ignore_ascii_case("localhost") {
        let port = port.parse().ok()?;
        return Some(vec![
            (Ipv4Addr::LOCALHOST, port).into(),
            (Ipv6Addr::LOCALHOST, port).into(),
        ]);
    }
    let address: SocketAddr = text.parse().ok()?;
    address.ip().is_loopback().then(|| vec![address])
}

/// What the server sends until it hangs up, or falls silent after a whole line.
struct Answer {
    socket: OwnedFd,
    line_ended: bool,
}

impl Read for Answer {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let patience = if self.line_ended {
            SILENCE_AFTER_LINE
        } else {
            ANSWER_TIME
        };
        set_socket_timeout(&self.socket, Timeout::Recv, Some(patience))?;
        match rustix::io::read(&self.socket, &mut *buffer) {
            Ok(count) => {
                self.line_ended = buffer[..count].ends_with(b"\n");
                Ok(count)
            }
            Err(rustix::io::Errno::AGAIN) if self.line_ended => Ok(0),
            Err(rustix::io::Errno::AGAIN) => Err(io::Error::new(
                io::ErrorKind::TimedOut,
                format!("no whole answer came in {} s", ANSWER_TIME.as_secs()),
            )),
            Err(error) => Err(error.into()),
        }
    }
}
