//! Running one command and collecting what it says.

use std::env;
use std::ffi::OsString;
use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStringExt;
use std::process::{Command, ExitStatus, Stdio};
use std::thread;

use zeroize::Zeroizing;

use crate::command::CommandLine;
use crate::error::shown;
use crate::{Error, Result};

const STATUS_PREFIX: &str = "[GNUPG:] ";
const MAX_DIAGNOSTICS: u64 = 64 * 1024;
pub(crate) const MAX_OUTPUT: u64 = 16 * 1024 * 1024;

/// A secret fits, so the buffer that holds one never grows and leaves no copy behind.
const OUTPUT_CAPACITY: usize = 4096;

pub(crate) struct Outcome {
    program: String,
    status: ExitStatus,
    pub(crate) output: Zeroizing<Vec<u8>>,
    diagnostics: String,
}

impl Outcome {
    pub(crate) fn succeeded(&self) -> bool {
        self.status.success()
    }

    /// The arguments of each status line that has this keyword.
    pub(crate) fn statuses<'a>(&'a self, keyword: &'a str) -> impl Iterator<Item = Vec<&'a str>> {
        self.diagnostics.lines().filter_map(move |line| {
            let mut words = line.strip_prefix(STATUS_PREFIX)?.split(' ');
            (words.next() == Some(keyword)).then(|| words.collect())
        })
    }

    pub(crate) fn reported(&self, keyword: &str) -> bool {
        self.statuses(keyword).next().is_some()
    }

    /// gpg-sq says `DECRYPTION_OKAY` of a message that was never encrypted, too.
    pub(crate) fn has_decrypted(&self) -> bool {
        self.reported("BEGIN_DECRYPTION") && self.reported("DECRYPTION_OKAY")
    }

    /// Where each `ERROR` status arose, and its code without the part that names its source.
    pub(crate) fn error_codes(&self) -> impl Iterator<Item = (&str, u32)> {
        self.statuses("ERROR").filter_map(|words| {
            Some((*words.first()?, words.get(1)?.parse::<u32>().ok()? & 0xffff))
        })
    }

    /// The failure in the program's own last words.
    pub(crate) fn failure(&self) -> Error {
        let mut remarks = self
            .diagnostics
            .lines()
            .filter(|line| !line.starts_with(STATUS_PREFIX));
        self.failure_because(match remarks.next_back() {
            Some(remark) => format!("{} ({})", shown(remark), self.status),
            None => self.status.to_string(),
        })
    }

    pub(crate) fn failure_because(&self, reason: impl Into<String>) -> Error {
        Error::Failed {
            program: self.program.clone(),
            reason: reason.into(),
        }
    }
}

/// `input` must fit in a pipe, as any record does.
pub(crate) fn filled_pipe(input: &[u8]) -> io::Result<Stdio> {
    // Filled before the program starts, so that one that never reads it causes no SIGPIPE.
    let (stdin, mut feed) = io::pipe()?;
    feed.write_all(input)?;
    Ok(stdin.into())
}

pub(crate) fn run(
    line: &CommandLine,
    environment: &[(OsString, Option<OsString>)],
    stdin: io::Result<Stdio>,
) -> Result<Outcome> {
    let mut command = Command::new(&line.program);
    command.args(&line.arguments);
    for (name, value) in environment {
        match value {
            Some(value) => command.env(name, value),
            None => command.env_remove(name),
        };
    }
    if env::var_os("GPG_TTY").is_none_or(|name| name.is_empty())
        && let Some(terminal) = terminal_name()
    {
        command.env("GPG_TTY", terminal);
    }
    let program = shown(&line.program);
    match stdin.and_then(|stdin| converse(command, stdin)) {
        Ok((status, output, diagnostics)) => Ok(Outcome {
            program,
            status,
            output,
            diagnostics,
        }),
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => Err(Error::NotInstalled(program)),
        Err(cause) => Err(Error::Io { program, cause }),
    }
}

fn converse(
    mut command: Command,
    stdin: Stdio,
) -> io::Result<(ExitStatus, Zeroizing<Vec<u8>>, String)> {
    let mut child = command
        .stdin(stdin)
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()?;
    let (stdout, stderr) = (child.stdout.take(), child.stderr.take());
    let mut output = Zeroizing::new(Vec::with_capacity(OUTPUT_CAPACITY));
    let mut diagnostics = Vec::new();
    let read = thread::scope(|scope| {
        thread::Builder::new().spawn_scoped(scope, || {
            if let Some(mut stderr) = stderr {
                let _ = stderr
                    .by_ref()
                    .take(MAX_DIAGNOSTICS)
                    .read_to_end(&mut diagnostics);
                let _ = io::copy(&mut stderr, &mut io::sink());
            }
        })?;
        stdout.map_or(Ok(0), |stdout| {
            stdout.take(MAX_OUTPUT).read_to_end(&mut output)
        })
    });
    let status = child.wait()?;
    read?;
    Ok((
        status,
        output,
        String::from_utf8_lossy(&diagnostics).into_owned(),
    ))
}

/// gpg's own streams are pipes, so it cannot tell its pinentry which terminal to use.
fn terminal_name() -> Option<OsString> {
    [
        io::stdin().as_fd(),
        io::stderr().as_fd(),
        io::stdout().as_fd(),
    ]
    .into_iter()
    .find_map(|stream| rustix::termios::ttyname(stream, Vec::new()).ok())
    .map(|name| OsString::from_vec(name.into_bytes()))
}
