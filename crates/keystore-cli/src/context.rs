//! What every command starts from: the global options and the configuration.

use std::num::NonZero;

use anyhow::Result;

use crate::cli::GlobalArgs;
use crate::config::Config;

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
