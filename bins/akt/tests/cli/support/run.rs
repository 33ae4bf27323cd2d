//! Runs one program and checks how it ended.

use std::ffi::OsStr;
use std::io::Write;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc;
use std::thread;

use rustix::process::{Pid, Signal, kill_process, kill_process_group};

use super::{PATIENCE, Terminal};

/// A program that is ready to start, in a session of its own: it cannot reach the terminal of
/// whoever runs the tests.
#[must_use]
pub struct Run {
    command: Command,
    input: Option<Vec<u8>>,
}

impl Run {
    #[allow(unsafe_code)]
    pub(super) fn new(mut command: Command) -> Self {
        // SAFETY: the hook makes one system call, and neither allocates nor takes a lock.
        unsafe { command.pre_exec(|| Ok(rustix::process::setsid().map(drop)?)) };
        command.stdin(Stdio::null());
        command.stdout(Stdio::piped()).stderr(Stdio::piped());
        let input = None;
        Self { command, input }
    }

    pub fn arg(self, argument: impl AsRef<OsStr>) -> Self {
        self.args([argument])
    }

    pub fn args(mut self, arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.command.args(arguments);
        self
    }

    pub fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.command.env(name, value);
        self
    }

    pub fn env_remove(mut self, name: &str) -> Self {
        self.command.env_remove(name);
        self
    }

    /// Feeds these bytes through a pipe. Otherwise standard input is `/dev/null`.
    pub fn stdin(mut self, input: impl AsRef<[u8]>) -> Self {
        self.command.stdin(Stdio::piped());
        self.input = Some(input.as_ref().to_vec());
        self
    }

    /// For what this type does not cover.
    pub fn into_command(self) -> Command {
        self.command
    }

    /// Starts the program with its output piped. [`Outcome::of`] waits for it.
    pub fn spawn(mut self) -> Child {
        let mut child = self.command.spawn().unwrap();
        if let (Some(input), Some(mut pipe)) = (self.input, child.stdin.take()) {
            // The program is free to stop reading.
            thread::spawn(move || pipe.write_all(&input).is_ok());
        }
        child
    }

    /// Starts the program on a pseudo-terminal. Standard input stays a pipe if one was given.
    pub fn on_terminal(mut self) -> Terminal {
        let piped = self.input.is_some();
        let master = super::terminal::attach(&mut self.command, piped);
        Terminal::new(master, self.spawn())
    }

    pub fn outcome(self) -> Outcome {
        Outcome::of(self.spawn())
    }

    /// Must succeed. Returns standard output as text.
    #[track_caller]
    pub fn ok(self) -> String {
        String::from_utf8(self.bytes()).unwrap()
    }

    /// Must succeed. Returns standard output.
    #[track_caller]
    pub fn bytes(self) -> Vec<u8> {
        let outcome = self.outcome();
        assert!(outcome.status.success(), "{outcome}");
        outcome.stdout
    }

    /// Must succeed. Returns standard error.
    #[track_caller]
    pub fn messages(self) -> String {
        let outcome = self.outcome();
        assert!(outcome.status.success(), "{outcome}");
        outcome.stderr
    }

    /// Must exit with 1, and print an `akt: ` message that holds `text`.
    #[track_caller]
    pub fn fails(self, text: &str) -> Outcome {
        let outcome = self.outcome();
        assert_eq!(outcome.status.code(), Some(1), "{outcome}");
        assert!(outcome.stderr.contains("akt: "), "{outcome}");
        assert!(outcome.stderr.contains(text), "no {text:?} in {outcome}");
        outcome
    }
}

pub struct Outcome {
    pub status: ExitStatus,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Outcome {
    /// Waits for a program from [`Run::spawn`] to end and its pipes to close.
    pub fn of(child: Child) -> Self {
        let group = Pid::from_child(&child);
        let (sender, receiver) = mpsc::channel();
        thread::spawn(move || sender.send(child.wait_with_output().unwrap()).is_ok());
        let Ok(output) = receiver.recv_timeout(PATIENCE) else {
            let _ = kill_process_group(group, Signal::KILL);
            panic!("the program hangs, or left its output open in another");
        };
        Self {
            status: output.status,
            stdout: output.stdout,
            stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
        }
    }

    /// Standard output as text.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.stdout).into_owned()
    }
}

impl std::fmt::Display for Outcome {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (status, stdout, stderr) = (self.status, self.text(), &self.stderr);
        write!(f, "{status}\nstdout: {stdout:.2000}\nstderr: {stderr}")
    }
}

#[track_caller]
pub fn send_signal(child: &Child, signal: Signal) {
    kill_process(Pid::from_child(child), signal).unwrap();
}
