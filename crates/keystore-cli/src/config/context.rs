//! What every command starts from: the global options and the configuration.

use std::num::NonZero;
use std::path::PathBuf;

use anyhow::Result;
use clap::ArgAction;

use super::Config;

// The options that stand before the command.
#[derive(clap::Args)]
pub(crate) struct GlobalArgs {
    /// Work on this wallet
    #[arg(short, long, value_name = "WALLET")]
    pub keystore: Option<PathBuf>,

    /// Say what is being done; repeat for more detail. Secrets are never shown
    #[arg(short, long, action = ArgAction::Count)]
    pub verbose: u8,

    /// Read the configuration from FILE
    #[arg(short, long, value_name = "FILE")]
    pub config: Option<PathBuf>,

    /// Encrypt and decrypt on COUNT threads [default, or 0: one for each core]
    #[arg(short, long = "thread", alias = "threads", value_name = "COUNT")]
    #[arg(value_parser = clap::value_parser!(u16).range(..=1024))]
    pub threads: Option<u16>,

    /// Fill unused space with zeros, not random bytes; this reveals the lengths of values
    #[arg(short, long)]
    pub zero: bool,
}

pub(crate) struct Context {
    pub config: Config,
    /// From `-t`, or else the number of cores.
    pub threads: usize,
    /// From `-z`, or else `fill-zero`.
    pub zero_fill: bool,
}

impl Context {
    pub(crate) fn new(global: &GlobalArgs) -> Result<Self> {
        let config = Config::load(global.config.as_deref())?;
        let cores = || std::thread::available_parallelism().map_or(1, NonZero::get);
        Ok(Self {
            threads: (global.threads.filter(|&count| count > 0)).map_or_else(cores, usize::from),
            zero_fill: global.zero || config.flag("fill-zero"),
            config,
        })
    }
}
