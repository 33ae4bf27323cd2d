//! `akt completions`

use anyhow::Result;

use crate::commands::completion::Shell;
use crate::terminal::output;

const EXAMPLES: &str = "\
Examples:
  echo 'source <(akt completions bash)' >> ~/.bashrc
  akt completions fish | source";

/// Print a shell's completion script
///
/// Tab then completes commands, options and files, and the names in a wallet that akt-agent holds.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The shell that will load the script
    shell: Shell,
}

pub(crate) fn run(args: Args) -> Result<()> {
    output::print(args.shell.script())
}
