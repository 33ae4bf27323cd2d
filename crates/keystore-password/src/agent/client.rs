//! Talking to the agent.

use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{env, io};

use data_encoding::HEXLOWER_PERMISSIVE as HEX;
use zeroize::Zeroizing;

use super::peer::MAX_LABEL;
use super::request::{Refusal, Request};
use super::{CacheId, Lifetime, socket};
use crate::assuan::{Connection, Response, escape, split_word, unescape};
use crate::error::{cannot, shown};
use crate::{Error, Result};

/// A connection to the user's own agent. No call waits more than a few seconds.
pub struct Client(Connection<UnixStream, UnixStream>);

/// A wallet whose keys the agent holds.
#[derive(Debug)]
pub struct Unlocked {
    label: String,
    time_left: Duration,
}

impl Unlocked {
    /// What it was stored as, with control characters escaped.
    pub fn label(&self) -> &str {
        &self.label
    }

    /// How long the keys stay if they are not used.
    pub fn time_left(&self) -> Duration {
        self.time_left
    }
}

impl Client {
    /// `None` if no agent is running.
    pub fn connect() -> Result<Option<Self>> {
        let Some(stream) = socket::connect(&socket::socket_path())? else {
            return Ok(None);
        };
        let connection = stream
            .try_clone()
            .and_then(|reader| Connection::open(reader, stream));
        Ok(Some(Self(connection.map_err(failed)?)))
    }

    /// Starts `program`, which is `akt-agent`, if no agent is running.
    pub fn connect_or_start(program: &Path) -> Result<Self> {
        // An agent that is just exiting fails the connection, and a new one mends that too.
        if let Ok(Some(client)) = Self::connect() {
            return Ok(client);
        }
        start(program).map_err(cannot(format!("start the agent '{}'", shown(program))))?;
        Self::connect()?.ok_or_else(|| failed(io::Error::other("it stopped as soon as it started")))
    }

    /// Stores up to 440 bytes of keys, in place of any under the same id.
    pub fn put(
        &mut self,
        id: &CacheId,
        label: &str,
        keys: &[u8],
        lifetime: Lifetime,
    ) -> Result<()> {
        self.request(Request::Describe(escape(label, MAX_LABEL).as_bytes()))?;
        let hex = Zeroizing::new(HEX.encode(keys));
        self.request(Request::Put(id.clone(), lifetime, hex.as_bytes()))
            .map(drop)
    }

    /// Fetches keys, which counts as a use of them.
    pub fn get(&mut self, id: &CacheId) -> Result<Option<Zeroizing<Vec<u8>>>> {
        let response = self.request(Request::Get(id.clone()))?;
        if response.refusal.is_some() {
            return Ok(None);
        }
        let keys = HEX
            .decode(&response.data)
            .map_err(|error| failed(io::Error::other(error)))?;
        Ok(Some(Zeroizing::new(keys)))
    }

    /// Wipes the keys under `id`, if there are any.
    pub fn forget(&mut self, id: &CacheId) -> Result<()> {
        self.request(Request::Clear(id.clone())).map(drop)
    }

    /// Wipes all keys.
    pub fn forget_all(&mut self) -> Result<()> {
        self.request(Request::Reload).map(drop)
    }

    /// What the agent holds. Asking does not prolong it.
    pub fn list(&mut self) -> Result<Vec<Unlocked>> {
        let statuses = self.request(Request::List)?.statuses;
        Ok(statuses
            .iter()
            .filter_map(|status| parse_key_info(status))
            .collect())
    }

    /// The agent's process id.
    pub fn pid(&mut self) -> Result<u32> {
        let data = self.request(Request::Pid)?.data;
        String::from_utf8_lossy(&data)
            .parse()
            .map_err(|error| failed(io::Error::other(error)))
    }

    /// Wipes all keys and stops the agent. On return, another can start.
    pub fn kill(mut self) -> Result<()> {
        self.request(Request::Kill)?;
        // No answer comes: this ends when the agent has let go of its socket.
        let _ = self.request(Request::Nop);
        Ok(())
    }

    /// Any refusal but "no data" is an error.
    fn request(&mut self, request: Request<'_>) -> Result<Response> {
        let (head, tail) = request.parts();
        let response = self.0.transact(&[head.as_bytes(), tail]).map_err(failed)?;
        match response.refusal {
            Some((code, text)) if code != Refusal::NoData as u16 => {
                Err(failed(io::Error::other(text)))
            }
            _ => Ok(response),
        }
    }
}

fn failed(cause: io::Error) -> Error {
    cannot("use akt-agent")(cause)
}

/// The caller's environment may hold a password, so the agent gets next to none of it.
fn start(program: &Path) -> io::Result<()> {
    let names = socket::VARIABLES.into_iter().chain(["PATH"]);
    let outcome = Command::new(program)
        .arg("--daemon")
        .env_clear()
        .envs(names.filter_map(|name| Some((name, env::var_os(name)?))))
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .output()?;
    let complaint = String::from_utf8_lossy(&outcome.stderr);
    match complaint.trim().trim_start_matches("akt-agent: ") {
        _ if outcome.status.success() => Ok(()),
        "" => Err(io::Error::other(outcome.status.to_string())),
        complaint => Err(io::Error::other(shown(complaint))),
    }
}

fn parse_key_info(status: &[u8]) -> Option<Unlocked> {
    let (_id, rest) = split_word(status.strip_prefix(b"KEYINFO ")?);
    let (seconds, label) = split_word(rest);
    Some(Unlocked {
        label: shown(&*String::from_utf8_lossy(&unescape(label))),
        time_left: Duration::from_secs(str::from_utf8(seconds).ok()?.parse().ok()?),
    })
}
