//! `akt genkey`

use std::ffi::OsString;

use anyhow::Result;

use crate::access::unlock;
use crate::config::context::Context;

const EXAMPLES: &str = "\
Examples:
  akt genkey backup
  akt create backup.akt --passkey backup";

/// Make or remove a named key file
///
/// A key is 80 random bytes in NAME.key, in the directory of the keys setting. It serves as a
/// password with --passkey, or as a second factor with --wallet-key. Keep a copy: without it, a
/// wallet that needs it is lost.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The keys to make or remove
    #[arg(value_name = "NAME", required = true)]
    names: Vec<OsString>,

    /// Remove the keys
    #[arg(short, long)]
    remove: bool,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    for name in &args.names {
        if args.remove {
            unlock::remove_named_key(&context.config, name)?;
        } else {
            unlock::generate_named_key(&context.config, name)?;
        }
    }
    Ok(())
}
