//! The timer that `--clip` leaves behind.

/// Clear the clipboard later, if it still has the value whose SHA-256 is on standard input
#[derive(clap::Args)]
#[command(hide = true)]
pub(crate) struct Args {
    seconds: u32,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    crate::clipboard::clear_after(args.seconds)
}
