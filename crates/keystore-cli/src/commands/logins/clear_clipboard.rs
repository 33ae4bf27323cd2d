//! The timer that `--clip` leaves behind.

use crate::system::clipboard;

/// Clear the clipboard later, if it still has the value whose SHA-256 is on standard input
#[derive(clap::Args)]
#[command(hide = true)]
pub(crate) struct Args {
    seconds: u32,

    /// Standard input is the value itself, to be offered to a Wayland compositor meanwhile
    #[arg(long)]
    serve: bool,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    match args.serve {
        true => clipboard::serve(args.seconds),
        false => clipboard::clear_after(args.seconds),
    }
}
