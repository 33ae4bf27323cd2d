//! `akt lock`

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use keystore_core::FileInfo;
use keystore_password::agent::{CacheId, Client};

use crate::access::unlock::cache_id;
use crate::terminal::escape::escape_path;

const EXAMPLES: &str = "\
Examples:
  akt lock secrets.akt
  akt lock";

/// Make akt-agent forget a wallet and its children, or every wallet
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet [default: all]
    #[arg(group = "one")]
    wallet: Option<PathBuf>,

    /// The wallet, in place of the operand
    #[arg(short, long, value_name = "WALLET", group = "one")]
    keystore: Option<PathBuf>,

    /// Forget only this child wallet; repeat it to go deeper
    #[arg(long = "child", value_name = "NAME", requires = "one")]
    children: Vec<OsString>,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let Some(mut agent) = Client::connect()? else {
        return Ok(());
    };
    let Some(path) = args.wallet.or(args.keystore) else {
        return Ok(agent.forget_all()?);
    };
    let children: Vec<_> = args.children.into_iter().map(OsString::into_vec).collect();
    if !children.is_empty() {
        return Ok(agent.forget(&cache_id(&path, &FileInfo::read(&path)?, &children)?)?);
    }
    if let Ok(real) = path.canonicalize() {
        return Ok(agent.forget(&CacheId::of_file(&real))?);
    }
    // The file may have gone since it was unlocked. But a mistyped name must not pass for locked.
    let before = agent.list()?.len();
    agent.forget(&CacheId::of_file(&former_place(&path)?))?;
    if agent.list()?.len() == before {
        bail!(
            "'{}' does not exist; 'akt lock' alone locks every wallet",
            escape_path(&path)
        );
    }
    Ok(())
}

fn former_place(path: &Path) -> Result<PathBuf> {
    let path = std::path::absolute(path)?;
    let resolved = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
    Ok(resolved().unwrap_or_else(|| path.clone()))
}
