//! `akt mount`

use std::ffi::OsString;
use std::path::Path;

use anyhow::Result;

use crate::access::unlock::{Session, WalletArgs};
use crate::config::context::Context;
use crate::mount::{self, Options};
use crate::terminal::usage::misuse;

const EXAMPLES: &str = "\
Examples:
  akt mount secrets.akt ~/private
  fusermount3 -u ~/private";

/// Show a wallet as a directory that any program can work in
///
/// The command returns once the directory is ready, and leaves a daemon. To end it, unmount the
/// directory with umount or fusermount3 -u, or send it SIGINT or SIGTERM. Changes are saved by
/// fsync, on unmounting, and otherwise within a few seconds.
#[derive(clap::Args)]
#[command(override_usage = "akt mount [OPTIONS] WALLET DIRECTORY", after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet, unless -k names it, then the directory to mount it on
    #[arg(value_name = "OPERAND")]
    operands: Vec<OsString>,

    /// Stay in the foreground until the directory is unmounted
    #[arg(short, long)]
    foreground: bool,

    /// Let the kernel keep decrypted contents in its cache
    #[arg(long)]
    enable_cache: bool,

    /// Refuse all changes; commands that only read the wallet keep working
    #[arg(long)]
    read_only: bool,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let (path, directory) = match args.wallet.split(&args.operands)? {
        (path, [directory]) => (path, Path::new(directory)),
        (_, []) => return Err(misuse("missing the directory to mount the wallet on")),
        _ => return Err(misuse("too many operands: give one directory")),
    };
    let directory = mount::check_mount_point(directory, path)?;
    let session = Session::open(context, &args.wallet, path)?;
    let wallet = if args.read_only {
        session.read_for_long()?
    } else {
        session.write()?
    };
    let options = Options {
        foreground: args.foreground,
        cache: args.enable_cache,
        read_only: args.read_only,
        threads: context.threads,
    };
    // The daemon lives long, and needs no password.
    args.wallet
        .password_variables()
        .for_each(mount::wipe_variable);
    drop((session, args));
    mount::serve(wallet, &directory, options)
}
