//! The timer that `--clip` leaves behind.

use crate::system::clipboard;

/// Clear the clipboard later, if it still has the value whose SHA-256 is on standard input
#[derive(clap::Args)]
#[command(hide = true)]
pub(crate) struct Args {
    seconds: u32,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    clipboard::clear_after(args.seconds)
}
