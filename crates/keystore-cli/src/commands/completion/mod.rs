//! What Tab offers. Each shell's script hands over the line and inserts the answer.
//!
//! The answer's first line says what follows: `files` for nothing, since the shell knows those
//! best, `names` for entries and folders, or `words` for commands and options.

mod names;
mod offer;
mod quoting;

use std::io::Read;

use anyhow::Result;
use zeroize::Zeroizing;

use crate::terminal::output;
use offer::Offer;

const MAX_LINE: u64 = 1 << 16;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub(super) enum Shell {
    Bash,
    Zsh,
    Fish,
}

impl Shell {
    pub(super) fn script(self) -> &'static str {
        match self {
            Self::Bash => include_str!("akt.bash"),
            Self::Zsh => include_str!("akt.zsh"),
            Self::Fish => include_str!("akt.fish"),
        }
    }
}

/// Complete the line on standard input, where no other user sees a password that it holds
#[derive(clap::Args)]
#[command(hide = true)]
pub(crate) struct Args {
    shell: Shell,
}

pub(crate) fn run(akt: clap::Command, args: Args) -> Result<()> {
    let mut input = Zeroizing::new(Vec::new());
    std::io::stdin().take(MAX_LINE).read_to_end(&mut input)?;
    let input = String::from_utf8_lossy(&input);
    // bash replaces only what follows the last `:`, `=` or open quote, and says what that is.
    let (line, replaced) = input.split_once('\0').unwrap_or((&input, ""));
    let line = quoting::Line::split(line);
    let (kind, mut candidates) = match offer::at_end_of(akt, &line.words, &line.last) {
        Offer::Files => return output::print_line("files"),
        Offer::Names(names) => (
            "names",
            names.into_iter().map(|it| (it, String::new())).collect(),
        ),
        Offer::Words(words) => ("words", words),
    };
    candidates.retain(|(word, _)| word.starts_with(&line.last));
    let mut answer = format!("{kind}\n");
    for (word, about) in candidates {
        answer += &match args.shell {
            Shell::Bash => line.replacement(replaced, &word),
            _ if about.is_empty() => word,
            Shell::Zsh => format!("{word}:{about}"),
            Shell::Fish => format!("{word}\t{about}"),
        };
        answer.push('\n');
    }
    output::print(answer)
}
