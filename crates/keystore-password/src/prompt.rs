//! Asking for a password when no source was named.

use std::io::{self, IsTerminal};
use std::os::fd::AsFd;
use std::path::PathBuf;

use crate::error::cannot;
use crate::password::MAX_ENCODED;
use crate::pinentry::{ATTEMPTS, Pinentry};
use crate::terminal::read_line;
use crate::{Error, Password, Result, Terminal};

/// Whether standard input is free to carry a password.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StandardInput {
    /// Nothing else reads it.
    Free,
    /// It carries data, so it is read for a password only when there is no terminal.
    Reserved,
}

/// Asks a person, or the script that stands in for one.
#[derive(Debug)]
pub struct Prompt {
    channel: Channel,
    /// Where to turn when standard input has no line.
    fallback: Option<Channel>,
    attempts: u32,
}

#[derive(Debug)]
enum Channel {
    Terminal(Terminal),
    Pinentry(PathBuf),
    Lines,
}

impl Prompt {
    /// Asks on the terminal, unless standard input is redirected and free: then each password
    /// is its next line. Without a terminal the lines are taken in any case.
    pub fn new(input: StandardInput) -> Self {
        let scripted = input == StandardInput::Free && !io::stdin().is_terminal();
        let terminal = if scripted { None } else { Terminal::open() };
        Self::through(terminal.map_or(Channel::Lines, Channel::Terminal))
    }

    /// Always asks through this pinentry program.
    pub fn pinentry(program: impl Into<PathBuf>) -> Self {
        Self::through(Channel::Pinentry(program.into()))
    }

    /// Asks through this pinentry program, unless a script supplies a line.
    #[must_use]
    pub fn preferring_pinentry(self, program: impl Into<PathBuf>) -> Self {
        match self.channel {
            Channel::Lines => Self {
                fallback: Some(Channel::Pinentry(program.into())),
                ..self
            },
            _ => Self::pinentry(program),
        }
    }

    /// Turns to the terminal when standard input has no line, as under `xargs` or `</dev/null`.
    #[must_use]
    pub fn or_terminal(mut self) -> Self {
        if matches!((&self.channel, &self.fallback), (Channel::Lines, None)) {
            self.fallback = Terminal::open().map(Channel::Terminal);
        }
        self
    }

    fn through(channel: Channel) -> Self {
        Self {
            channel,
            fallback: None,
            attempts: 1,
        }
    }

    /// Whether a person answers.
    pub fn is_interactive(&self) -> bool {
        !matches!(self.channel, Channel::Lines)
    }

    /// Asks for an existing password.
    pub fn ask(&mut self, question: &str) -> Result<Password> {
        match &self.channel {
            Channel::Terminal(terminal) => Password::new(terminal.ask_line(question)?),
            Channel::Pinentry(program) => Pinentry::start(program, question)?.ask(None),
            Channel::Lines => self.next_line()?.map_or_else(|| self.ask(question), Ok),
        }
    }

    /// Asks a person again after a wrong password, for three attempts in all. A script gets one.
    pub fn ask_again(&mut self, question: &str) -> Result<Option<Password>> {
        if self.attempts >= ATTEMPTS {
            return Ok(None);
        }
        self.attempts += 1;
        let complaint = format!("Wrong password (try {} of {ATTEMPTS})", self.attempts);
        match &self.channel {
            Channel::Pinentry(program) => Pinentry::start(program, question)?
                .ask(Some(&complaint))
                .map(Some),
            Channel::Terminal(terminal) => {
                Password::new(terminal.ask_line(&format!("{complaint}. {question}"))?).map(Some)
            }
            Channel::Lines => Ok(None),
        }
    }

    /// Asks for a new password. A person types it twice.
    pub fn ask_new(&mut self, question: &str) -> Result<Password> {
        match &self.channel {
            Channel::Terminal(terminal) => {
                let password = Password::new(terminal.ask_line(question)?)?;
                let repeated = Password::new(terminal.ask_line("Repeat the password")?);
                repeated
                    .ok()
                    .filter(|repeated| *repeated == password)
                    .ok_or(Error::Mismatch)?;
                Ok(password)
            }
            Channel::Pinentry(program) => Pinentry::start(program, question)?.ask_twice(),
            Channel::Lines => self.next_line()?.map_or_else(|| self.ask_new(question), Ok),
        }
    }

    /// `None` once there is no line and the fallback has taken over.
    fn next_line(&mut self) -> Result<Option<Password>> {
        let line = read_line(io::stdin().as_fd(), MAX_ENCODED + 1)
            .map_err(cannot("read the password from standard input"))?;
        if let Some(line) = line {
            return password_of_line(&line).map(Some);
        }
        self.channel = self.fallback.take().ok_or(Error::NobodyToAsk)?;
        Ok(None)
    }
}

/// Here the line end is never part of the password, whatever the encoding.
fn password_of_line(line: &[u8]) -> Result<Password> {
    let line = line.strip_suffix(b"\n").unwrap_or(line);
    Password::from_content(line.strip_suffix(b"\r").unwrap_or(line))
}
