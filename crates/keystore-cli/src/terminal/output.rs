//! Standard output, which carries data only.

use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context as _, Result};
use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::Errno;

static READER_LEFT: AtomicBool = AtomicBool::new(false);

/// The descriptor itself. The standard library's handle would keep a copy of a secret in its
/// buffer, and search large values for line ends.
pub(crate) struct Stdout;

impl Write for Stdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let stdout = rustix::stdio::stdout();
        loop {
            match rustix::io::write(stdout, bytes) {
                // The caller may have handed us a pipe that does not block.
                Err(Errno::AGAIN) => poll(&mut [PollFd::new(&stdout, PollFlags::OUT)], None)?,
                Err(Errno::PIPE) => {
                    READER_LEFT.store(true, Ordering::Relaxed);
                    return Err(Errno::PIPE.into());
                }
                result => return Ok(result?),
            };
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Writes exactly these bytes.
pub(crate) fn print(bytes: impl AsRef<[u8]>) -> Result<()> {
    let written = Stdout.write_all(bytes.as_ref());
    written.context("cannot write to standard output")
}

/// Writes these bytes and a line feed.
pub(crate) fn print_line(bytes: impl AsRef<[u8]>) -> Result<()> {
    print(bytes)?;
    print("\n")
}

/// Whether a write has found the pipe closed, as after `akt list | head -1`.
pub(crate) fn reader_left() -> bool {
    READER_LEFT.load(Ordering::Relaxed)
}

/// Lets a large value cross a pipe in fewer steps. Does nothing to other files.
pub(crate) fn widen_pipe(_pipe: impl std::os::fd::AsFd) {
    #[cfg(target_os = "linux")]
    let _ = rustix::pipe::fcntl_setpipe_size(_pipe, 1 << 20);
}

/// A line of a summary: a label, and its value in a column.
pub(crate) fn row(label: &str, value: impl std::fmt::Display) -> String {
    format!("{label:28} {value}\n")
}

/// Prints the last line of a command that has `--dry-run`.
pub(crate) fn print_totals(totals: String, dry_run: bool) -> Result<()> {
    let end = if dry_run {
        " (dry run: nothing was changed)"
    } else {
        ""
    };
    print_line(totals + end)
}
