//! Standard error: failures, warnings, the `-v` log, and the exit status that they add up to.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering};

use keystore_core::Error;
use log::LevelFilter;

use crate::terminal::escape::escape;
use crate::terminal::{output, progress};

static FAILED: AtomicBool = AtomicBool::new(false);

/// Prints `akt: message`. The exit status stays as it is.
pub(crate) fn note(message: impl Display) {
    // Callers escape names. This catches text from elsewhere, such as another program's errors.
    let lines: Vec<_> = message.to_string().lines().map(escape).collect();
    let text = format!("akt: {}\n", lines.join("\n"));
    // There is nowhere left to report a failure of standard error.
    let _ = progress::suspend(|| io::stderr().write_all(text.as_bytes()));
}

/// Prints `akt: warning: message`. The exit status stays as it is.
pub(crate) fn warning(message: impl Display) {
    note(format_args!("warning: {message}"));
}

/// Scripts rely on silence after success.
pub(crate) fn tell_person(message: impl Display) {
    if io::stderr().is_terminal() {
        note(message);
    } else {
        log::info!("{message}");
    }
}

/// Reports a failure that the command goes on after. The exit status will be 1.
pub(crate) fn failure(error: impl Into<anyhow::Error>) {
    FAILED.store(true, Ordering::Relaxed);
    note(describe(&error.into()));
}

/// The error and its causes, leaving out those that an outer message already quotes.
pub(crate) fn describe(error: &anyhow::Error) -> String {
    let mut text = error.to_string();
    for cause in error.chain().skip(1).map(ToString::to_string) {
        if !text.contains(&cause) {
            text = format!("{text}: {cause}");
        }
    }
    if let Some(phrase) = error.downcast_ref().and_then(kind_of_damage) {
        text = match text.split_once(CORRUPTED) {
            Some((before, after)) => format!("{before}{CORRUPTED}{phrase}: {after}"),
            None => format!("{CORRUPTED}{phrase}: {text}"),
        };
    }
    match error.downcast_ref().and_then(remedy) {
        Some(remedy) if !text.contains("; ") => format!("{text}; {remedy}"),
        _ => text,
    }
}

const CORRUPTED: &str = "the keystore file is corrupted: ";

/// In the Ada tool's words, which scripts look for.
fn kind_of_damage(error: &Error) -> Option<&'static str> {
    match error {
        Error::Corrupted { .. } | Error::Damaged { .. } => Some("invalid meta data content"),
        Error::MissingDataFile { .. } => Some("invalid or missing storage file"),
        _ => None,
    }
}

/// For a damaged entry that akt keeps for itself.
pub(crate) fn remedy_for_record(name: &[u8]) -> Option<&'static str> {
    match name.strip_prefix(b".akt/")? {
        b"recipients" => Some("'akt verify --repair' writes that list of recipients anew"),
        rest => rest.starts_with(b"sync/").then_some(
            "'akt verify --repair --from REMOTE' restores sync's own records, and failing that, \
             'akt verify --repair --force' gives them up",
        ),
    }
}

/// The library says what happened, but knows nothing of our commands and options.
fn remedy(error: &Error) -> Option<&'static str> {
    Some(match error {
        Error::Corrupted {
            kind: keystore_core::DamageKind::Journal,
            ..
        } => {
            "keep these files: 'akt salvage' copies what is intact into a new wallet, \
             and 'akt clone' fetches what the remote has"
        }
        Error::Corrupted { .. } => "'akt salvage' copies what is intact into a new wallet",
        Error::Damaged { name, .. } => remedy_for_record(name).unwrap_or(
            "'akt verify --repair --from COPY' takes it from a backup, \
             and 'akt salvage' copies what is intact into a new wallet",
        ),
        Error::Unauthenticated { .. } => {
            "the setting 'strict' refuses that until you accept it with 'akt verify --accept'"
        }
        Error::MissingDataFile { .. } => {
            "if it is in another directory, name that with -d, and if it is lost, \
             'akt clone --data-only' takes it from a remote"
        }
        Error::IsWallet { .. } => "go into it with --child",
        Error::Io {
            action: "open",
            error,
            ..
        } if error.kind() == io::ErrorKind::NotFound => {
            "check the name, or make a wallet with 'akt create'"
        }
        _ => return None,
    })
}

/// Reports how the command ended. A reader that has seen enough is not a failure.
pub(crate) fn finish(result: anyhow::Result<()>) -> ExitCode {
    match result {
        Err(error) if !output::reader_left() => failure(error),
        _ => {}
    }
    ExitCode::from(u8::from(FAILED.load(Ordering::Relaxed)))
}

/// Sends `log::info!`, `debug!` and `trace!` to standard error for `-v`, `-vv` and `-vvv`.
pub(crate) fn start_logging(verbosity: u8) {
    if log::set_logger(&Logger).is_ok() {
        log::set_max_level(match verbosity {
            0 => LevelFilter::Warn,
            1 => LevelFilter::Info,
            2 => LevelFilter::Debug,
            _ => LevelFilter::Trace,
        });
    }
}

struct Logger;

impl log::Log for Logger {
    /// Only our own crates are known to keep secrets out of their messages.
    fn enabled(&self, metadata: &log::Metadata) -> bool {
        metadata.target().starts_with("keystore_")
    }

    fn log(&self, record: &log::Record) {
        if self.enabled(record.metadata()) {
            let level = record.level().as_str().to_lowercase();
            note(format_args!("{level}: {}", record.args()));
        }
    }

    fn flush(&self) {}
}
