//! One module for each command. Its `Args` carries the help text, and its `run` does the work.

mod completions;
mod config;
mod man_pages;

use anyhow::Result;

use crate::cli::GlobalArgs;
use crate::context::Context;

/// The commands, in the order that `akt help` lists them.
#[derive(clap::Subcommand)]
pub(crate) enum Command {
    Config(config::Args),
    Completions(completions::Args),
    ManPages(man_pages::Args),
}

impl Command {
    pub(crate) fn run(self, global: &GlobalArgs) -> Result<()> {
        // Made on demand, so that `config` can mend a file that does not load.
        #[allow(unused_variables)]
        let context = || Context::new(global);
        match self {
            // Self::Name(args) => name::run(&context()?, args),
            Self::Config(args) => config::run(global, args),
            Self::Completions(args) => completions::run(args),
            Self::ManPages(args) => man_pages::run(args),
        }
    }
}
