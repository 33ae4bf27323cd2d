//! Running the program once, and telling from its last words why it failed.

use std::ffi::{OsStr, OsString};
use std::io::{self, BufRead, BufReader, PipeReader, Read, Write};
use std::os::fd::AsRawFd;
use std::path::PathBuf;
use std::process::{Command, ExitStatus, Stdio};
use std::{env, thread};

use rustix::fs::Access;
use rustix::io::{FdFlags, fcntl_setfd};

use super::text::{is_secret, read_limited};
use super::{Age, Error, Recipient, Result};
use crate::error::shown;
use crate::password::Secret;

const MAX_OUTPUT: usize = 64 * 1024;
const MAX_REMARKS: u64 = 64 * 1024;

/// How age and rage start their last words.
const ERROR_MARKS: [&str; 2] = ["age: error: ", "Error: "];
const NO_KEY: [&str; 3] = [
    "no identity matched",
    "identity did not match",
    "No matching keys",
];
const NO_TERMINAL: [&str; 1] = ["/dev/tty"];
const BAD_PASSPHRASE: [&str; 4] = [
    "incorrect passphrase",
    "password incorrect",
    "Decryption failed",
    "Failed to decrypt an encrypted key",
];

/// Each part must fit in a pipe.
pub(super) enum Input<'a> {
    Standard(&'a [u8]),
    /// Standard input, and the file that the last argument names.
    Both(&'a [u8], &'a [u8]),
}

pub(super) struct Outcome<'a> {
    age: &'a Age,
    status: ExitStatus,
    output: Secret,
    error: Option<String>,
}

impl Outcome<'_> {
    fn says(&self, phrases: &[&str]) -> bool {
        (self.error.iter()).any(|error| phrases.iter().any(|it| error.contains(it)))
    }

    pub fn found_no_key(&self) -> bool {
        !self.status.success() && self.says(&NO_KEY)
    }

    /// `plugins` are those that the run may have needed.
    pub fn output(self, plugins: &[&str]) -> Result<Secret> {
        if self.status.success() {
            return Ok(self.output);
        }
        let error = self.error.as_deref().unwrap_or_default();
        let blamed = plugins.iter().find_map(|name| {
            let marks = [format!("{name} plugin: "), format!("age-plugin-{name}")];
            Some((
                *name,
                marks.iter().find_map(|mark| error.split_once(mark))?.1,
            ))
        });
        Err(match blamed {
            Some((name, _)) if !is_on_path(&format!("age-plugin-{name}")) => {
                Error::MissingPlugin(name.into())
            }
            _ if self.says(&NO_TERMINAL) => Error::NoTerminal,
            Some((name, reason)) => Error::Refused {
                plugin: name.into(),
                reason: reason.trim_start_matches(['\'', ' ']).into(),
            },
            None if self.says(&BAD_PASSPHRASE) => Error::BadPassphrase,
            None if error.is_empty() => self.age.failure(self.status.to_string()),
            None => self.age.failure(error),
        })
    }
}

fn is_on_path(program: &str) -> bool {
    let search = env::var_os("PATH").unwrap_or_default();
    env::split_paths(&search)
        .any(|it| rustix::fs::access(it.join(program), Access::EXEC_OK).is_ok())
}

impl Age {
    fn path(&self) -> PathBuf {
        let is_rage = || !is_on_path("age") && is_on_path("rage");
        (self.program.clone()).unwrap_or_else(|| if is_rage() { "rage" } else { "age" }.into())
    }

    pub(super) fn failure(&self, reason: impl Into<String>) -> Error {
        Error::Failed {
            program: shown(self.path()),
            reason: reason.into(),
        }
    }

    pub(super) fn run(&self, arguments: &[OsString], input: Input<'_>) -> Result<Outcome<'_>> {
        let program = self.path();
        (self.converse(program.as_ref(), arguments, input)).map_err(|cause| match cause.kind() {
            io::ErrorKind::NotFound => Error::NotInstalled(shown(&program)),
            _ => Error::Io {
                action: format!("run '{}'", shown(&program)),
                cause,
            },
        })
    }

    /// The recipients of age's own keys, if the program has its `-keygen` to tell them.
    pub(super) fn recipients_of(&self, identity: &[u8]) -> Option<Vec<Recipient>> {
        let mut keygen = self.path().into_os_string();
        keygen.push("-keygen");
        let outcome = self.converse(&keygen, &["-y".into()], Input::Standard(identity));
        Recipient::all_in(&outcome.ok()?.output(&[]).ok()?).ok()
    }

    fn converse(
        &self,
        program: &OsStr,
        arguments: &[OsString],
        input: Input<'_>,
    ) -> io::Result<Outcome<'_>> {
        let mut command = Command::new(program);
        // AGEDEBUG prints keys, and rage translates the words that tell its errors apart.
        command
            .args(arguments)
            .env_remove("AGEDEBUG")
            .env("LANGUAGE", "en");
        for name in &self.hidden_variables {
            command.env_remove(name);
        }
        let (stdin, file) = match input {
            Input::Standard(bytes) => (filled_pipe(bytes)?, None),
            Input::Both(bytes, file) => (filled_pipe(bytes)?, Some(filled_pipe(file)?)),
        };
        if let Some(file) = &file {
            // Another thread's child may inherit it too, but it holds only a message.
            fcntl_setfd(file, FdFlags::empty())?;
            command.arg(format!("/dev/fd/{}", file.as_raw_fd()));
        }
        let mut child = (command
            .stdin(stdin)
            .stdout(Stdio::piped())
            .stderr(Stdio::piped()))
        .spawn()?;
        let (stdout, stderr) = (child.stdout.take(), child.stderr.take());
        let heard = thread::scope(|scope| {
            let listener = thread::Builder::new().spawn_scoped(scope, || stderr.and_then(relay))?;
            let output = stdout.map(|it| read_limited(it, MAX_OUTPUT)).transpose()?;
            io::Result::Ok((
                output.unwrap_or_default(),
                listener.join().unwrap_or_default(),
            ))
        });
        let (status, (output, error)) = (child.wait()?, heard?);
        Ok(Outcome {
            age: self,
            status,
            output,
            error,
        })
    }
}

/// Filled before the program starts, so that neither side waits for the other.
fn filled_pipe(bytes: &[u8]) -> io::Result<PipeReader> {
    let (reader, mut writer) = io::pipe()?;
    // A system that is short of pipe buffers must give an error, not a hang.
    rustix::io::ioctl_fionbio(&writer, true)?;
    writer.write_all(bytes).map(|()| reader)
}

/// Passes on at once what the person must see, such as the request for a touch. Returns the error.
fn relay(stderr: impl Read) -> Option<String> {
    let (mut stderr, mut error) = (BufReader::new(stderr), None);
    for line in stderr
        .by_ref()
        .take(MAX_REMARKS)
        .split(b'\n')
        .map_while(io::Result::ok)
    {
        let line = shown(String::from_utf8_lossy(&line).trim_end());
        let line = match is_secret(&line) {
            true => "age: error: it cannot read the identity".into(),
            false => line,
        };
        if error.is_none() {
            error = ERROR_MARKS
                .iter()
                .find_map(|mark| line.strip_prefix(mark).map(str::to_owned));
        }
        if error.is_none() {
            let _ = writeln!(io::stderr(), "{line}");
        }
    }
    let _ = io::copy(&mut stderr, &mut io::sink());
    error
}
