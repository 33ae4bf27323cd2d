//! What can go wrong while getting a password.

use std::ffi::OsStr;
use std::io;
use std::path::{Path, PathBuf};
use std::process::ExitStatus;

use crate::password::MAX_PASSWORD;

/// The result of this crate's functions.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure to get a password. No message holds a secret, nor a command line that might.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The source gave nothing, or only a line end.
    #[error("the password is empty; give one of at least one character")]
    Empty,
    /// The source gave more than a password may hold.
    #[error("the password is longer than the limit of {MAX_PASSWORD} bytes; use a shorter one")]
    TooLong,
    /// A new password was typed differently the second time.
    #[error("the two passwords differ; nothing was changed, so try again")]
    Mismatch,
    /// The person declined to answer.
    #[error("the password prompt was cancelled")]
    Cancelled,
    /// There is no terminal, and standard input has no line left.
    #[error("no password: there is no terminal to ask on and standard input is empty")]
    NobodyToAsk,
    /// More was typed or pasted than a terminal passes on as one line.
    #[error("a terminal prompt takes one line of under 4000 bytes; pipe in anything longer")]
    NotOneLine,
    /// Standard input was named as the source, but it carries other data.
    #[error("standard input cannot carry both the password and the value; use another source")]
    StandardInputTaken,
    /// The environment variable does not exist.
    #[error("the environment variable '{0}' is not set; export it with the password")]
    UnsetVariable(String),
    /// The descriptor was not passed to this process.
    #[error("file descriptor {0} is not open; redirect it, as in {0}<FILE")]
    ClosedDescriptor(i32),
    /// Other users have access to a file of secrets.
    #[error("'{}' is open to other users; run: chmod 600 {}", shown(.0), shell_word(.0))]
    ExposedFile(PathBuf),
    /// Other users can list or change the directory of a password file.
    #[error(
        "the password file's directory is open to other users; move the file to a private \
         directory or, if this one is yours alone, run: chmod 700 {}",
        shell_word(.0)
    )]
    ExposedDirectory(PathBuf),
    /// A wallet key file has the wrong size.
    #[error("'{}' is not a key file: one holds exactly 80 bytes", shown(.0))]
    NotAKeyFile(PathBuf),
    /// The address is not on this machine, or is not an address.
    #[error(
        "the password socket must be a Unix socket's path, or a loopback address and port \
         such as 127.0.0.1:7000; other hosts are refused"
    )]
    NotLoopback,
    /// The directory for the agent's socket is not the user's alone.
    #[error(
        "'{}' must be a directory that you own, with mode 700, to hold the agent's socket; \
         remove it, or set XDG_RUNTIME_DIR",
        shown(.0)
    )]
    UnsafeSocketDirectory(PathBuf),
    /// A helper program ended without success.
    #[error("{program} failed ({status}), so its output was not used")]
    #[non_exhaustive]
    CommandFailed {
        /// What the program was for.
        program: String,
        /// How it ended.
        status: ExitStatus,
    },
    /// The operating system refused something.
    #[error("cannot {action}: {cause}")]
    #[non_exhaustive]
    Io {
        /// What was being done.
        action: String,
        /// The system's reason.
        cause: io::Error,
    },
}

/// For `map_err`: says what was being done.
pub(crate) fn cannot<E: Into<io::Error>>(action: impl Into<String>) -> impl FnOnce(E) -> Error {
    |cause| Error::Io {
        action: action.into(),
        cause: cause.into(),
    }
}

/// Text that cannot steer a terminal.
pub(crate) fn shown(text: impl AsRef<OsStr>) -> String {
    let mut safe = String::new();
    for character in text.as_ref().to_string_lossy().chars() {
        if character.is_control() {
            safe.extend(character.escape_default());
        } else {
            safe.push(character);
        }
    }
    safe
}

/// A path that stays one operand when the advice is pasted into a shell.
fn shell_word(path: &Path) -> String {
    let path = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    shell_words::quote(&shown(path)).into_owned()
}
