//! `akt genkey`

use std::ffi::OsString;
use std::fs::{self, Permissions};
use std::io::ErrorKind;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;

use anyhow::{Context as _, Result, ensure};
use keystore_password::key_file;

use crate::access::unlock::named_key_path;
use crate::config::context::Context;
use crate::terminal::escape::escape_path;
use crate::terminal::report;

const STICKY: u32 = 0o1000;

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
        let path = named_key_path(&context.config, name)?;
        let name = escape_path(name);
        if !args.remove {
            let is_new = key_file::generate(&path)?;
            ensure!(
                is_new,
                "key '{name}' is already defined; choose another name"
            );
            make_private(&context.config.keys_dir()?)?;
            continue;
        }
        match fs::remove_file(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                report::warning(format_args!("there is no key '{name}' to remove"));
            }
            result => result.with_context(|| format!("cannot remove '{}'", escape_path(&path)))?,
        }
    }
    Ok(())
}

/// `--passkey` refuses a key in a directory that others can list. A shared one, like `/tmp`, is
/// not ours to change.
fn make_private(directory: &Path) -> Result<()> {
    let mode = directory.metadata()?.mode();
    if mode & 0o066 == 0 {
        return Ok(());
    }
    let private = Permissions::from_mode(mode & 0o700);
    let shown = escape_path(directory);
    if mode & STICKY == 0 && fs::set_permissions(directory, private).is_ok() {
        report::note(format_args!(
            "closed the key directory '{shown}' to other users"
        ));
    } else {
        report::warning(format_args!(
            "'{shown}' is open to other users, so --passkey will refuse it"
        ));
    }
    Ok(())
}
