//! `akt create`

use std::ffi::OsString;
use std::path::Path;

use anyhow::{Result, ensure};
use keystore_core::Kdf;
use keystore_core::limits::MAX_DATA_FILES;

use crate::access::unlock::{KdfArgs, Layout, LocateArg, Opener, Protection, WalletArgs};
use crate::config::context::Context;
use crate::terminal::escape::escape_path;
use crate::terminal::usage::misuse;

const EXAMPLES: &str = "\
Examples:
  akt create secrets.akt
  akt create secrets.akt --kdf argon2id --wallet-key-file /media/stick/secrets.key
  akt create team.akt --gpg ops@example.org backup@example.org
  akt create team.akt --age recipients.txt";

/// Make an empty wallet
///
/// It opens with a password, or with the GPG or age keys of the recipients, or with either if both are
/// given. A missing --wallet-key-file is generated.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(override_usage = "akt create [OPTIONS] WALLET [--gpg RECIPIENT...]")]
pub(crate) struct Args {
    /// The wallet, then the recipients for --gpg
    #[arg(value_name = "OPERAND")]
    operands: Vec<OsString>,

    /// Replace an existing file, and lose all that it holds
    #[arg(short, long)]
    force: bool,

    #[command(flatten)]
    design: Design,

    #[command(flatten)]
    wallet: WalletArgs,
}

// The options that shape a new wallet.
#[derive(clap::Args)]
pub(super) struct Design {
    /// Keep the data in COUNT separate files [default: 10 with -d, otherwise none]
    #[arg(short = 'S', long, value_name = "COUNT")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=i64::from(MAX_DATA_FILES)))]
    pub split: Option<u32>,

    /// Encrypt the wallet to the GPG keys that the operands name
    #[arg(short, long)]
    pub gpg: bool,

    /// Encrypt it to an age or SSH public key, a plugin's recipient, or a file of them; repeatable
    #[arg(long, value_name = "RECIPIENT")]
    pub age: Vec<OsString>,

    #[command(flatten)]
    locate: LocateArg,

    #[command(flatten)]
    pub kdf: KdfArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let (path, names) = args.wallet.split(&args.operands)?;
    args.design.check(names)?;
    let kdf = args.design.kdf.chosen()?.unwrap_or_default();
    // The core checks this again, atomically. Here it saves typing a password for nothing.
    ensure!(
        args.force || !path.exists(),
        "'{}' already exists; --force replaces it, and all that it holds is then lost",
        escape_path(path)
    );
    let opener = Opener::new(context, &args.wallet)?;
    let slots = (args.design).slots(&opener, &args.wallet, path, names, kdf)?;
    let layout = Layout {
        data_files: args.design.split,
        replace: args.force,
    };
    opener.create(path, &slots, layout).map(drop)
}

impl Design {
    pub(super) fn check(&self, recipients: &[OsString]) -> Result<()> {
        match (self.gpg, recipients) {
            (true, []) => Err(misuse("missing GPG user name")),
            (false, [_, ..]) => Err(misuse("too many operands: recipients need --gpg")),
            _ => Ok(()),
        }
    }

    /// Finds the recipients' keys, and gets the password if there is to be one.
    pub(super) fn slots(
        &self,
        opener: &Opener<'_>,
        wallet: &WalletArgs,
        path: &Path,
        names: &[OsString],
        kdf: Kdf,
    ) -> Result<Vec<Protection>> {
        let recipients = self.locate.recipients(opener, names, &self.age)?;
        let mut slots: Vec<_> = recipients.into_iter().map(Protection::Recipient).collect();
        if slots.is_empty() || wallet.offers_password() {
            slots.push(Protection::password(
                opener.first_password(path)?.expose(),
                kdf,
            ));
        }
        Ok(slots)
    }
}
