//! Asking through one of GnuPG's pinentry programs.

use std::fs::File;
use std::path::Path;
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::{env, io};

use crate::assuan::{Connection, Response, escape};
use crate::error::{cannot, shown};
use crate::{Error, Password, Result};

const CANCELLED: u16 = 99;
const FULLY_CANCELLED: u16 = 198;
const MAX_TEXT: usize = 900;
const MISMATCH: &str = "The passwords differ";
pub(crate) const ATTEMPTS: u32 = 3;

/// One run of the program, which ends when this is dropped.
pub(crate) struct Pinentry {
    // Dropped first: the program exits when its input closes.
    connection: Connection<ChildStdout, ChildStdin>,
    _process: Reaped,
    action: String,
}

struct Reaped(Child);

impl Drop for Reaped {
    fn drop(&mut self) {
        let _ = self.0.wait();
    }
}

impl Pinentry {
    pub(crate) fn start(program: &Path, question: &str) -> Result<Self> {
        let action = format!("ask through the pinentry program '{}'", shown(program));
        let (connection, process) = spawn(program).map_err(cannot(&action))?;
        let mut pinentry = Self {
            connection,
            _process: process,
            action,
        };
        for (option, value) in terminal_options() {
            pinentry.set(&format!("OPTION {option}="), &value)?;
        }
        pinentry.set("SETTITLE ", "akt")?;
        pinentry.set("SETPROMPT ", "Password:")?;
        pinentry.set("SETDESC ", &shown(question))?;
        Ok(pinentry)
    }

    /// `complaint` says what was wrong with the last answer.
    pub(crate) fn ask(&mut self, complaint: Option<&str>) -> Result<Password> {
        if let Some(complaint) = complaint {
            self.set("SETERROR ", complaint)?;
        }
        Password::new(&*self.get_pin()?.data)
    }

    pub(crate) fn ask_twice(&mut self) -> Result<Password> {
        for _ in 0..ATTEMPTS {
            self.set("SETPROMPT ", "Password:")?;
            self.set("SETREPEATERROR ", MISMATCH)?;
            self.set("SETREPEAT ", "Repeat:")?;
            let first = self.get_pin()?;
            let password = Password::new(&*first.data)?;
            // Not every pinentry can ask twice by itself. One that did says so.
            if first
                .statuses
                .iter()
                .any(|status| status.starts_with(b"PIN_REPEATED"))
            {
                return Ok(password);
            }
            self.set("SETPROMPT ", "Repeat:")?;
            if self.get_pin()?.data == first.data {
                return Ok(password);
            }
            self.set("SETERROR ", MISMATCH)?;
        }
        Err(Error::Mismatch)
    }

    /// A refusal is ignored: every setting is optional.
    fn set(&mut self, command: &str, text: &str) -> Result<()> {
        let text = escape(text, MAX_TEXT);
        let response = self
            .connection
            .transact(&[command.as_bytes(), text.as_bytes()]);
        response.map(drop).map_err(cannot(&self.action))
    }

    fn get_pin(&mut self) -> Result<Response> {
        let response = self
            .connection
            .transact(&[b"GETPIN"])
            .map_err(cannot(&self.action))?;
        match response.refusal {
            None => Ok(response),
            Some((CANCELLED | FULLY_CANCELLED, _)) => Err(Error::Cancelled),
            Some((_, text)) => Err(cannot(&self.action)(io::Error::other(text))),
        }
    }
}

fn spawn(program: &Path) -> io::Result<(Connection<ChildStdout, ChildStdin>, Reaped)> {
    let mut command = Command::new(program);
    let mut process = Reaped(
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?,
    );
    let pipes = process.0.stdout.take().zip(process.0.stdin.take());
    let (replies, commands) = pipes.ok_or(io::ErrorKind::BrokenPipe)?;
    match Connection::open(replies, commands) {
        Ok(connection) => Ok((connection, process)),
        Err(error) => {
            let _ = process.0.kill();
            Err(error)
        }
    }
}

/// The program's own streams are taken, so it must be told where the user is.
fn terminal_options() -> impl Iterator<Item = (&'static str, String)> {
    let variable = |name| env::var(name).ok().filter(|value| !value.is_empty());
    let terminal = File::open("/dev/tty").ok().map(|_| "/dev/tty".to_owned());
    let options = [
        ("ttyname", terminal.or_else(|| variable("GPG_TTY"))),
        ("ttytype", variable("TERM")),
        (
            "lc-ctype",
            ["LC_ALL", "LC_CTYPE", "LANG"]
                .into_iter()
                .find_map(variable),
        ),
    ];
    options
        .into_iter()
        .filter_map(|(option, value)| Some((option, value?)))
}
