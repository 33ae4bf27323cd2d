//! `akt ssh-add`

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;

use anyhow::{Context as _, Result};
use keystore_core::Wallet;

use crate::access::unlock::{Session, WalletArgs};
use crate::config::context::Context;
use crate::system::ssh_agent::{self, MAX_KEY, PrivateKey};
use crate::terminal::escape::escape;
use crate::terminal::usage::misuse;
use crate::terminal::{hints, report};

const EXAMPLES: &str = "\
Examples:
  akt store secrets.akt -- ssh/work < ~/.ssh/id_ed25519
  akt ssh-add secrets.akt ssh/work --ttl 3600";

/// Load private SSH keys into the running ssh-agent
///
/// Each key goes to ssh-add through a pipe, so nothing is written to a disk.
#[derive(clap::Args)]
#[command(override_usage = "akt ssh-add [OPTIONS] WALLET NAME...", after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet, unless -k names it, then the names of the keys
    #[arg(value_name = "OPERAND")]
    operands: Vec<OsString>,

    /// Have the agent forget the keys after this time
    #[arg(long, value_name = "SECONDS")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=i64::from(i32::MAX)))]
    ttl: Option<u32>,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let (path, names @ [_, ..]) = args.wallet.split(&args.operands)? else {
        return Err(misuse("missing the name of a key"));
    };
    ssh_agent::require_running()?;
    // The wallet is closed before anyone is asked for a key's passphrase.
    let keys = {
        let wallet = Session::open(context, &args.wallet, path)?.read()?;
        let keys = names.iter().map(|name| key_in(&wallet, name.as_bytes()));
        let keys = keys.collect::<Result<Vec<_>>>()?;
        hints::mention_unsealed(&wallet);
        keys
    };
    for (name, key) in names.iter().zip(keys) {
        let name = escape(name.as_bytes());
        (key.add(&args.wallet.launcher(), args.ttl))
            .with_context(|| format!("cannot add '{name}'"))?;
        report::tell_person(format_args!("added '{name}' to ssh-agent"));
    }
    Ok(())
}

fn key_in(wallet: &Wallet, name: &[u8]) -> Result<PrivateKey> {
    let value = (wallet.entry(name)?.size() <= MAX_KEY).then(|| wallet.get(name));
    let key = value.transpose()?.and_then(|it| PrivateKey::find_in(&it));
    key.with_context(|| format!("'{}' holds no private SSH key", escape(name)))
}
