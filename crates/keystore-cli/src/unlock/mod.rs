//! Finding a wallet and unlocking it.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::usage::misuse;

// The options of every command that works on a wallet.
#[derive(clap::Args)]
pub(crate) struct WalletArgs {
    /// The wallet, in place of the first operand
    #[arg(short, long, value_name = "WALLET")]
    keystore: Option<PathBuf>,

    /// The directory that holds the data files of a split wallet
    #[arg(short, long, value_name = "DIR")]
    data_path: Option<PathBuf>,
}

impl WalletArgs {
    /// The wallet's path, from `-k` or else the first operand, and the other operands.
    pub(crate) fn split<'a>(
        &'a self,
        operands: &'a [OsString],
    ) -> Result<(&'a Path, &'a [OsString])> {
        match (&self.keystore, operands) {
            (Some(path), names) => Ok((path, names)),
            (None, [path, names @ ..]) => Ok((Path::new(path), names)),
            (None, []) => Err(misuse("missing the keystore file name")),
        }
    }
}
