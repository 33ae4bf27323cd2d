//! `akt completions`

use anyhow::Result;
use clap_complete::Shell;

use crate::terminal::output;

const EXAMPLES: &str = "\
Examples:
  akt completions bash > ~/.local/share/bash-completion/completions/akt
  akt completions fish > ~/.config/fish/completions/akt.fish";

/// Print a shell's completion script
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The shell that will load the script
    #[arg(value_parser = ["bash", "zsh", "fish"])]
    shell: String,
}

pub(crate) fn run(mut akt: clap::Command, args: Args) -> Result<()> {
    let shell: Shell = args.shell.parse().map_err(anyhow::Error::msg)?;
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut akt, "akt", &mut script);
    output::print(script)
}
