//! `akt man-pages`

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result};
use clap_mangen::Man;
use clap_mangen::roff::{Roff, roman};

use crate::commands::help::with_optional_wallets;
use crate::terminal::escape::escape_path;

const EXAMPLES: &str = "\
Examples:
  akt man-pages ~/.local/share/man/man1";

/// Write the manual pages into a directory
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// Where akt.1 and a page for each command go
    #[arg(value_name = "DIR")]
    directory: PathBuf,
}

pub(crate) fn run(akt: clap::Command, args: Args) -> Result<()> {
    let akt = with_optional_wallets(akt.disable_help_subcommand(true));
    fs::create_dir_all(&args.directory)
        .and_then(|()| write_pages(&akt, &args.directory))
        .with_context(|| format!("cannot write to '{}'", escape_path(&args.directory)))
}

fn write_pages(command: &clap::Command, directory: &Path) -> io::Result<()> {
    let man = Man::new(command.clone()).source(concat!("akt ", env!("CARGO_PKG_VERSION")));
    let mut page = Vec::new();
    man.render_title(&mut page)?;
    man.render_name_section(&mut page)?;
    let usage = command.clone().render_usage().to_string();
    verbatim("SYNOPSIS", usage.trim_start_matches("Usage:")).to_writer(&mut page)?;
    man.render_description_section(&mut page)?;
    man.render_options_section(&mut page)?;
    if command.has_subcommands() {
        man.render_subcommands_section(&mut page)?;
    }
    if let Some(examples) = command.get_after_help().map(ToString::to_string) {
        let examples = examples.trim_start_matches("Examples:");
        verbatim("EXAMPLES", examples.trim_start_matches("Example:")).to_writer(&mut page)?;
    }
    fs::write(directory.join(man.get_filename()), page)?;
    let mut visible = command.get_subcommands().filter(|sub| !sub.is_hide_set());
    visible.try_for_each(|sub| write_pages(sub, directory))
}

/// A section whose lines are not filled into a paragraph.
fn verbatim(title: &str, text: &str) -> Roff {
    let mut section = Roff::new();
    section.control("SH", [title]).control("nf", []);
    for line in text.trim().lines() {
        section.text([roman(line.trim())]);
    }
    section.control("fi", []);
    section
}
