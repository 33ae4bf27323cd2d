//! Asking for a password when no source was named.

use std::io::{self, IsTerminal};
use std::os::fd::AsFd;

use crate::error::cannot;
use crate::password::MAX_ENCODED;
use crate::terminal::read_line;
use crate::{Error, Password, Result, Terminal};

/// Whether standard input is free to carry a password.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StandardInput {
    /// Nothing else reads it.
    Free,
    /// It carries data, so it is read for a password only when there is no terminal.
    Reserved,
}

/// Asks a person, or the script that stands in for one.
#[derive(Debug)]
pub struct Prompt(Channel);

#[derive(Debug)]
enum Channel {
    Terminal(Terminal),
    Lines,
}

impl Prompt {
    /// Asks on the terminal, unless standard input is redirected and free: then each password
    /// is its next line. Without a terminal the lines are taken in any case.
    pub fn new(input: StandardInput) -> Self {
        let scripted = input == StandardInput::Free && !io::stdin().is_terminal();
        let terminal = if scripted { None } else { Terminal::open() };
        Self(terminal.map_or(Channel::Lines, Channel::Terminal))
    }

    /// Whether a person answers.
    pub fn is_interactive(&self) -> bool {
        !matches!(self.0, Channel::Lines)
    }

    /// Asks for an existing password.
    pub fn ask(&self, question: &str) -> Result<Password> {
        match &self.0 {
            Channel::Terminal(terminal) => Password::new(terminal.ask_line(question)?),
            Channel::Lines => {
                let line = read_line(io::stdin().as_fd(), MAX_ENCODED + 1)
                    .map_err(cannot("read the password from standard input"))?;
                password_of_line(&line.ok_or(Error::NobodyToAsk)?)
            }
        }
    }

    /// Asks for a new password. A person types it twice.
    pub fn ask_new(&self, question: &str) -> Result<Password> {
        let password = self.ask(question)?;
        if let Channel::Terminal(terminal) = &self.0
            && Password::new(terminal.ask_line("Repeat the password")?)
                .ok()
                .as_ref()
                != Some(&password)
        {
            return Err(Error::Mismatch);
        }
        Ok(password)
    }
}

/// Here the line end is never part of the password, whatever the encoding.
fn password_of_line(line: &[u8]) -> Result<Password> {
    let line = line.strip_suffix(b"\n").unwrap_or(line);
    Password::from_content(line.strip_suffix(b"\r").unwrap_or(line))
}
