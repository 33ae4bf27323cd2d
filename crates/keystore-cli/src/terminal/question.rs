//! Questions other than for a password. The answers come from standard input.

use std::io::{self, IsTerminal, Write};

use anyhow::{Context, Result, bail, ensure};
use keystore_password::Terminal;
use zeroize::Zeroizing;

const MAX_ANSWER: usize = 1 << 16;

pub(crate) fn has_person() -> bool {
    io::stdin().is_terminal() && io::stderr().is_terminal()
}

pub(crate) fn confirm(question: &str) -> Result<bool> {
    let answer = ask(&format!("{question} [y/N]"))?;
    Ok(matches!(answer.trim().to_lowercase().as_str(), "y" | "yes"))
}

/// The end of the input is an empty answer.
pub(crate) fn ask(question: &str) -> Result<Zeroizing<String>> {
    if has_person() {
        write!(io::stderr(), "{question}: ")?;
    }
    as_answer(&read_line(MAX_ANSWER)?)
}

pub(crate) fn ask_hidden(question: &str) -> Result<Zeroizing<String>> {
    match Terminal::open().filter(|_| io::stdin().is_terminal()) {
        Some(terminal) => as_answer(&terminal.ask_hidden(question)?),
        None => ask(question),
    }
}

/// Asks for a value of one line on the terminal, without showing it. `question` gets a colon.
pub(crate) fn ask_on_terminal(question: &str) -> Result<Zeroizing<Vec<u8>>> {
    match Terminal::open() {
        Some(terminal) => Ok(terminal.ask_hidden(question)?),
        None => bail!("there is no terminal to ask on"),
    }
}

fn as_answer(line: &[u8]) -> Result<Zeroizing<String>> {
    let text = str::from_utf8(line)
        .ok()
        .context("the answer is not UTF-8 text")?;
    Ok(text.trim_end_matches(['\r', '\n']).to_owned().into())
}

/// A line of standard input, with its line feed. No buffer keeps a copy or reads ahead.
pub(crate) fn read_line(limit: usize) -> Result<Zeroizing<Vec<u8>>> {
    let mut line = Zeroizing::new(Vec::with_capacity(limit));
    let mut byte = Zeroizing::new([0]);
    while !line.ends_with(b"\n") {
        ensure!(
            line.len() < limit,
            "the input is longer than {MAX_ANSWER} bytes"
        );
        match rustix::io::retry_on_intr(|| rustix::io::read(io::stdin(), &mut *byte)) {
            Ok(0) => break,
            Ok(_) => line.extend(*byte),
            Err(error) => bail!("cannot read standard input: {error}"),
        }
    }
    Ok(line)
}
