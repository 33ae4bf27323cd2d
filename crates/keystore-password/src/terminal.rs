//! Reading a line from the user's terminal without showing it.

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::os::fd::{AsFd, BorrowedFd};

use rustix::termios::{self, LocalModes, OptionalActions, QueueSelector, Termios};
use zeroize::Zeroizing;

use crate::error::{cannot, shown};
use crate::input::has_input;
use crate::password::Secret;
use crate::signals::HeldSignals;
use crate::{Error, Result};

/// Below the length at which a terminal starts to drop characters without a word.
const MAX_LINE: usize = if cfg!(target_os = "linux") {
    4000
} else {
    1000
};

/// Another thread may be the one that takes a signal, so the wait for a line looks up this often.
const SIGNAL_CHECK_MILLISECONDS: u16 = 200;

/// The user's terminal, wherever the standard streams lead.
#[derive(Debug)]
pub struct Terminal {
    input: File,
    output: File,
}

impl Terminal {
    /// The controlling terminal, or else the one on standard input, if there is one.
    pub fn open() -> Option<Self> {
        if let Ok(input) = File::options().read(true).write(true).open("/dev/tty") {
            return Some(Self {
                output: input.try_clone().ok()?,
                input,
            });
        }
        let copy = |stream: BorrowedFd<'_>| stream.try_clone_to_owned().ok().map(File::from);
        let input = copy(io::stdin().as_fd()).filter(File::is_terminal)?;
        Some(Self {
            input,
            output: copy(io::stderr().as_fd())?,
        })
    }

    /// Asks for a secret value of one line, and returns it without its line end.
    ///
    /// A paste of several lines is refused and discarded: its first line alone is not the secret,
    /// and the shell would run the others.
    pub fn ask_hidden(&self, question: &str) -> Result<Zeroizing<Vec<u8>>> {
        let line = self.ask_line(question)?;
        let quiet = Quiet::start(&self.input).map_err(cannot("set up the terminal"))?;
        // An unfinished line counts as input only outside line mode.
        let mut unbuffered = quiet.former.clone();
        unbuffered
            .local_modes
            .remove(LocalModes::ICANON | LocalModes::ECHO);
        let _ = termios::tcsetattr(&self.input, OptionalActions::Now, &unbuffered);
        if rustix::io::ioctl_fionread(&self.input).is_ok_and(|waiting| waiting > 0) {
            let _ = termios::tcflush(&self.input, QueueSelector::IFlush);
            return Err(Error::NotOneLine);
        }
        Ok(line)
    }

    /// Asks for one hidden line, and leaves what was typed after it for the next question.
    pub(crate) fn ask_line(&self, question: &str) -> Result<Secret> {
        loop {
            let signals = HeldSignals::hold();
            let line = self.read_quietly(question, &signals);
            let caught = signals.caught();
            drop(signals);
            match caught {
                Some(libc::SIGTSTP) => continue,
                Some(_) => return Err(Error::Cancelled),
                None => {}
            }
            return match line.map_err(cannot("read from the terminal"))? {
                None => Err(Error::Cancelled),
                Some(line) if line.len() >= MAX_LINE => {
                    let _ = termios::tcflush(&self.input, QueueSelector::IFlush);
                    Err(Error::NotOneLine)
                }
                Some(line) => Ok(line),
            };
        }
    }

    fn read_quietly(&self, question: &str, signals: &HeldSignals) -> io::Result<Option<Secret>> {
        let _quiet = Quiet::start(&self.input)?;
        (&self.output).write_all(format!("{}: ", shown(question)).as_bytes())?;
        let line = self
            .wait_for_line(signals)
            .and_then(|()| read_line(self.input.as_fd(), MAX_LINE));
        (&self.output).write_all(b"\n")?;
        let mut line = line?;
        if let Some(line) = &mut line {
            line.pop_if(|last| *last == b'\n');
        }
        Ok(line)
    }

    fn wait_for_line(&self, signals: &HeldSignals) -> io::Result<()> {
        while signals.caught().is_none() {
            if has_input(self.input.as_fd(), SIGNAL_CHECK_MILLISECONDS)? {
                return Ok(());
            }
        }
        Err(io::ErrorKind::Interrupted.into())
    }
}

/// Echo is off while this lives.
struct Quiet<'a> {
    terminal: &'a File,
    former: Termios,
}

impl<'a> Quiet<'a> {
    fn start(terminal: &'a File) -> io::Result<Self> {
        let former = termios::tcgetattr(terminal)?;
        let mut quiet = former.clone();
        quiet
            .local_modes
            .remove(LocalModes::ECHO | LocalModes::ECHONL);
        quiet.local_modes.insert(LocalModes::ICANON);
        quiet.input_modes.insert(termios::InputModes::ICRNL);
        termios::tcsetattr(terminal, OptionalActions::Now, &quiet)?;
        Ok(Self { terminal, former })
    }
}

impl Drop for Quiet<'_> {
    fn drop(&mut self) {
        let _ = termios::tcsetattr(self.terminal, OptionalActions::Now, &self.former);
    }
}

/// One line with its line feed, cut at `limit`; `None` at the end of the input.
///
/// It reads byte by byte, because what follows the line belongs to someone else.
pub(crate) fn read_line(input: BorrowedFd<'_>, limit: usize) -> io::Result<Option<Secret>> {
    let mut line = Zeroizing::new(Vec::with_capacity(limit));
    let mut byte = Zeroizing::new([0]);
    while line.len() < limit && !line.ends_with(b"\n") {
        if rustix::io::read(input, &mut *byte)? == 0 {
            break;
        }
        line.push(byte[0]);
    }
    Ok(Some(line).filter(|line| !line.is_empty()))
}
