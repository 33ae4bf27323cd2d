//! rclone's remote-control operations.
//!
//! One `rclone rcd` serves them all and keeps its connections, on a socket in a directory that only
//! this user can enter. An rclone that cannot listen there, such as 1.60, is run once for each.

use std::fs::Permissions;
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, anyhow, bail, ensure};
use serde::de::DeserializeOwned;
use serde_json::Value;
use tempfile::{NamedTempFile, TempDir};

use super::tether::{self, Tethered};
use crate::sync::remote::retry::{Transient, allowance};
use crate::system::process::{Launcher, find_program};
use crate::terminal::escape::escape;

/// Room for the longest listing.
const MAX_REPLY: u64 = 512 << 20;
const SILENT: &str = "rclone does not answer in time; see remote-timeout";
/// rclone tells its failures apart only in words. A refused password is not among these: trying
/// that again could lock the account.
const PASSING: &[&str] = &[
    "429 too many",
    "500 internal",
    "502 bad",
    "503 service",
    "broken pipe",
    "connection lost",
    "connection refused",
    "connection reset",
    "deadline exceeded",
    ": eof",
    "unexpected eof",
    "timed out",
    "timeout",
    "unreachable",
];
/// How the variables start that could open a port with no password, hide objects from a listing, or
/// skip a write.
const UNWANTED: &[&str] = &[
    "RC_",
    "METRICS_",
    "INCLUDE",
    "EXCLUDE",
    "FILTER",
    "FILES_FROM",
    "METADATA_",
    "MIN_AGE",
    "MIN_SIZE",
    "MAX_AGE",
    "MAX_SIZE",
    "MAX_DEPTH",
    "HASH_FILTER",
    "COMPARE_DEST",
    "COPY_DEST",
];

/// The first three undo settings under which a write would do nothing and succeed.
const OPTIONS: &[&str] = &[
    "--dry-run=false",
    "--ignore-existing=false",
    "--update=false",
    "--interactive=false",
    "--progress=false",
    "--ask-password=false",
    "--ignore-checksum",
    "--low-level-retries=3",
    "--retries=1",
];

/// By a variable's name after `RCLONE_`. In rclone 1.69 and 1.73, one outweighs its option.
fn is_unwanted(variable: &str) -> bool {
    let flag = format!("--{}", variable.to_lowercase().replace('_', "-"));
    variable == "RC"
        || UNWANTED.iter().any(|it| variable.starts_with(it))
        || OPTIONS.iter().any(|it| it.split('=').next() == Some(&flag))
}

/// The JSON that an operation returned, or rclone's words for its failure.
type Outcome = Result<Vec<u8>, String>;

pub(super) struct Control {
    /// Before `directory`, so that it ends first.
    daemon: Mutex<Daemon>,
    directory: TempDir,
    program: Vec<String>,
    launcher: Launcher,
    patience: Duration,
}

enum Daemon {
    NotStarted,
    Listening(Tethered),
    /// Its tether still removes the directory if akt is killed.
    Unable(#[allow(dead_code)] Tethered),
}

impl Control {
    pub(super) fn new(
        program: Vec<String>,
        launcher: Launcher,
        patience: Duration,
    ) -> Result<Self> {
        let name = program.first().map_or("", String::as_str);
        ensure!(
            find_program(name).is_some(),
            "cannot find the program '{}'; install rclone, or set rclone-program",
            escape(name)
        );
        let directory = tempfile::Builder::new()
            .prefix("akt-")
            .permissions(Permissions::from_mode(0o700))
            .tempdir();
        Ok(Self {
            daemon: Mutex::new(Daemon::NotStarted),
            directory: directory.context("cannot make a temporary directory")?,
            program,
            launcher,
            patience,
        })
    }

    pub(super) fn scratch_file(&self) -> Result<NamedTempFile> {
        NamedTempFile::new_in(&self.directory).context("cannot make a temporary file")
    }

    /// `size` is about how many bytes the operation moves.
    pub(super) fn call<T: DeserializeOwned>(
        &self,
        operation: &str,
        request: &Value,
        size: usize,
    ) -> Result<T> {
        // Something took a folder or our temporary file away.
        let gone = || Transient("rclone finds no such file or directory".into()).into();
        self.find(operation, request, size)?.ok_or_else(gone)
    }

    /// `None` if the object or its folder is not there.
    pub(super) fn find<T: DeserializeOwned>(
        &self,
        operation: &str,
        request: &Value,
        size: usize,
    ) -> Result<Option<T>> {
        let (path, request) = (format!("operations/{operation}"), request.to_string());
        // rclone keeps its own time limits, at each of its attempts. This is in case it hangs.
        let limit = allowance(self.patience * 4, size);
        let outcome = match self.socket()? {
            Some(socket) => match ask(&socket, &path, &request, limit) {
                Ok(reply) => outcome_of(&reply),
                Err(error) if error.kind() == ErrorKind::WouldBlock => bail!(SILENT),
                Err(error) => bail!(Transient(format!("cannot reach rclone: {error}"))),
            },
            None => self.run_once(&path, &request, limit)?,
        };
        match outcome {
            Ok(json) => serde_json::from_slice(&json)
                .map(Some)
                .map_err(|_| anyhow!("rclone's answer is not understood")),
            Err(why) if why.ends_with("object not found") => Ok(None),
            Err(why) if why.ends_with("directory not found") => Ok(None),
            Err(why) => {
                let message = format!("rclone says: {:.500}", escape(&why));
                let why = why.to_lowercase();
                let may_pass = PASSING.iter().any(|words| why.contains(words));
                ensure!(!may_pass, Transient(message));
                bail!(message)
            }
        }
    }

    fn command(&self, leftover: Option<&Path>) -> Command {
        let mut command = tether::command(&self.launcher, leftover);
        let seconds = self.patience.as_secs();
        command.args(&self.program).args(OPTIONS);
        command.args(["timeout", "contimeout"].map(|name| format!("--{name}={seconds}s")));
        // We rename for ourselves. As an option, this would stop an rclone that predates it.
        command.env("RCLONE_INPLACE", "true");
        for (name, _) in std::env::vars_os() {
            let text = name.to_string_lossy();
            if text.strip_prefix("RCLONE_").is_some_and(is_unwanted) {
                command.env_remove(&name);
            }
        }
        command
    }

    /// Starts the daemon at the first request, and again if it has ended.
    fn socket(&self) -> Result<Option<PathBuf>> {
        let socket = self.directory.path().join("rc");
        let mut daemon = self.daemon.lock().unwrap_or_else(PoisonError::into_inner);
        match &mut *daemon {
            Daemon::NotStarted => {}
            Daemon::Unable(_) => return Ok(None),
            Daemon::Listening(process) => {
                if process.status()?.is_none() {
                    return Ok(Some(socket));
                }
                let _ = std::fs::remove_file(&socket);
            }
        }
        let mut command = self.command(Some(self.directory.path()));
        command.args(["rcd", "--rc-no-auth"]);
        command.arg(format!("--rc-addr=unix://{}", socket.display()));
        let mut process = Tethered::spawn(&mut command)?;
        let started = Instant::now();
        while UnixStream::connect(&socket).is_err() {
            if process.status()?.is_some() {
                log::info!("rclone does not listen on a socket; running it for each request");
                *daemon = Daemon::Unable(process);
                return Ok(None);
            }
            if started.elapsed() > self.patience * 4 {
                *daemon = Daemon::Listening(process);
                bail!(SILENT);
            }
            std::thread::sleep(Duration::from_millis(2));
        }
        *daemon = Daemon::Listening(process);
        Ok(Some(socket))
    }

    fn run_once(&self, path: &str, request: &str, limit: Duration) -> Result<Outcome> {
        let (output, errors) = (self.scratch_file()?, self.scratch_file()?);
        let mut command = self.command(None);
        command.args(["rc", "--loopback", path, "--json", request]);
        command.stdout(Stdio::from(output.reopen()?));
        command.stderr(Stdio::from(errors.reopen()?));
        let mut process = Tethered::spawn(&mut command)?;
        let started = Instant::now();
        let status = loop {
            if let Some(status) = process.status()? {
                break status;
            }
            ensure!(started.elapsed() < limit, SILENT);
            std::thread::sleep(Duration::from_millis(2));
        };
        let mut bytes = Vec::new();
        let source = if status.success() { output } else { errors };
        source.take(MAX_REPLY).read_to_end(&mut bytes)?;
        if status.success() {
            return Ok(Ok(bytes));
        }
        let log = String::from_utf8_lossy(&bytes);
        let last = log.trim_end().lines().next_back();
        let cause = last.map(|line| line.rsplit("call failed: ").next().unwrap_or(line));
        Ok(Err(cause.map_or_else(|| status.to_string(), String::from)))
    }
}

/// In HTTP/1.0, an answer is whatever comes until the connection closes.
fn ask(socket: &Path, path: &str, request: &str, limit: Duration) -> io::Result<Vec<u8>> {
    let mut stream = UnixStream::connect(socket)?;
    stream.set_read_timeout(Some(limit))?;
    stream.set_write_timeout(Some(limit))?;
    let length = request.len();
    let headers = format!("Content-Type: application/json\r\nContent-Length: {length}\r\n");
    stream.write_all(format!("POST /{path} HTTP/1.0\r\n{headers}\r\n{request}").as_bytes())?;
    let mut reply = Vec::new();
    stream.take(MAX_REPLY).read_to_end(&mut reply)?;
    Ok(reply)
}

pub(super) fn outcome_of(reply: &[u8]) -> Outcome {
    let gap = reply.windows(4).position(|bytes| bytes == b"\r\n\r\n");
    let (head, body) = reply.split_at(gap.ok_or("connection lost")?);
    if head.split(|&byte| byte == b' ').nth(1) == Some(b"200") {
        return Ok(body.to_vec());
    }
    let failure: Value = serde_json::from_slice(body).unwrap_or_default();
    Err(failure["error"].as_str().unwrap_or("it failed").to_owned())
}
