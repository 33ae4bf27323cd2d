//! Values that arrive on standard input.

use std::fs::File;
use std::io::{self, ErrorKind, IsTerminal, Read};

use anyhow::{Context as _, Result, ensure};
use keystore_core::{Kind, Wallet};
use keystore_password::{Password, Terminal};
use zeroize::Zeroizing;

use super::{WalletFiles, check_replaceable};
use crate::access::unlock::Session;
use crate::terminal::progress::Progress;
use crate::terminal::{output, question, report};

/// How much is read before the wallet is locked. A person who types the value, or an akt that
/// reads it from the same wallet, is then not kept waiting by our lock.
const HEAD: usize = 1 << 20;

/// A short value: typed unseen after `question`, or else standard input less one final line end.
pub(crate) fn receive(
    session: &Session,
    multiline: bool,
    question: impl FnOnce() -> Result<String>,
) -> Result<Zeroizing<Vec<u8>>> {
    let question = io::stdin().is_terminal().then(question).transpose()?;
    let value = match question {
        Some(question) if !multiline => question::ask_on_terminal(&question)?,
        _ => {
            if let Some(question) = question {
                report::note(format_args!("{question}. It is shown; end it with Ctrl-D"));
            }
            let whole = Input::begin(session)?.into_whole();
            without_line_end(
                whole.context("the value is over 1 MiB; use 'akt store WALLET -- NAME'")?,
            )
        }
    };
    // This is what a failed command before us in a pipeline looks like.
    ensure!(
        !value.is_empty(),
        "no value was given, so nothing was changed; to store an empty one, pass '' as the value"
    );
    Ok(value)
}

fn without_line_end(mut value: Zeroizing<Vec<u8>>) -> Zeroizing<Vec<u8>> {
    if value.pop_if(|last| *last == b'\n').is_some() {
        value.pop_if(|last| *last == b'\r');
        if value.contains(&0) || str::from_utf8(&value).is_err() {
            report::warning(
                "the value is not text, and its final line end was dropped; \
                 'akt store WALLET -- NAME' keeps every byte",
            );
        }
    }
    value
}

/// Stores all of standard input under `name`.
pub(crate) fn store(session: &Session, name: &[u8]) -> Result<()> {
    if io::stdin().is_terminal() {
        report::note("type the value, which is shown, and end it with Ctrl-D; 'akt set' hides it");
    }
    let input = Input::begin(session)?;
    let mut transaction = session.write()?.into_transaction()?;
    check_replaceable(&transaction, name, false)?;
    input.check_is_not(&transaction)?;
    let progress = Progress::new("Storing", input.size());
    transaction.put(name, Kind::Binary, progress.reading(input.reader()))?;
    Ok(transaction.commit()?)
}

/// A value on standard input, of which the start is in memory.
struct Input {
    head: Zeroizing<Vec<u8>>,
    /// `None` once the end was seen: a terminal would wait for a second one.
    rest: Option<File>,
}

impl Input {
    fn begin(session: &Session) -> Result<Self> {
        let mut input = Self::read_head().context("cannot read standard input")?;
        // Without a terminal, a script gives the password as the first line. If the agent made that
        // needless, the line is still there, and must not become part of the value.
        if session.password().is_none()
            && let Some(end) = input.head.iter().position(|byte| *byte == b'\n')
            && end + 1 < input.head.len()
            && Terminal::open().is_none()
            && Password::from_content(&input.head[..=end])
                .is_ok_and(|line| session.is_opened_by(&line))
        {
            input.head.drain(..=end);
        }
        Ok(input)
    }

    fn read_head() -> io::Result<Self> {
        // The descriptor itself: the standard library's buffer would keep a copy.
        let mut file = File::from(rustix::io::fcntl_dupfd_cloexec(rustix::stdio::stdin(), 3)?);
        // Allocated once, because growing would leave copies too.
        let mut head = Zeroizing::new(vec![0; HEAD + 1]);
        let mut filled = 0;
        while filled <= HEAD {
            match file.read(&mut head[filled..]) {
                Ok(0) => break,
                Ok(count) => filled += count,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        head.truncate(filled);
        let rest = (filled > HEAD).then_some(file);
        if let Some(pipe) = &rest {
            output::widen_pipe(pipe);
        }
        Ok(Self { head, rest })
    }

    /// The value, if it is no longer than [`HEAD`].
    fn into_whole(self) -> Option<Zeroizing<Vec<u8>>> {
        self.rest.is_none().then_some(self.head)
    }

    /// The length of the value, when standard input is a file.
    fn size(&self) -> Option<u64> {
        let file = self.rest.as_ref()?.metadata().ok()?;
        file.is_file().then_some(file.len())
    }

    /// A wallet that is stored in itself grows as it is read, until the disk is full.
    fn check_is_not(&self, wallet: &Wallet) -> Result<()> {
        let file = self.rest.as_ref().map(rustix::fs::fstat).transpose()?;
        let is_wallet = file.is_some_and(|file| WalletFiles::of(wallet).holds(&file));
        ensure!(
            !is_wallet,
            "standard input is the wallet itself; store a copy"
        );
        Ok(())
    }

    fn reader(&self) -> Box<dyn Read + Send + '_> {
        match &self.rest {
            Some(rest) => Box::new(self.head.chain(rest)),
            None => Box::new(&self.head[..]),
        }
    }
}
