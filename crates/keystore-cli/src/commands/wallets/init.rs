//! `akt init`

use std::ffi::OsString;
use std::fs::DirBuilder;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, ensure};
use keystore_core::{HistoryLimits, Kdf};

use super::create::Design;
use crate::access::unlock::{Layout, Opener, Protection, Session, WalletArgs};
use crate::commands::history::list::describe;
use crate::commands::operands::could_be_wallet;
use crate::config::context::{Context, GlobalArgs};
use crate::config::{self, default_wallet, editing};
use crate::secrets::strength;
use crate::terminal::escape::escape_path;
use crate::terminal::report;

const EXAMPLES: &str = "\
Examples:
  akt init
  akt init ~/Sync/secrets.akt
  akt init --gpg me@example.org
  akt init --age ~/.ssh/id_ed25519.pub --identity ~/.ssh/id_ed25519";

/// Make or adopt the default wallet
///
/// Commands then need no WALLET, akt-agent keeps it unlocked between them, and its history lets you
/// undo them. A new wallet uses Argon2id. A file given with --identity becomes the setting.
///
/// Without WALLET, it is the present default, or ~/.local/share/akt/wallet.akt.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(override_usage = "akt init [OPTIONS] [WALLET] [--gpg RECIPIENT...]")]
pub(crate) struct Args {
    /// The wallet, then the recipients for --gpg
    #[arg(value_name = "OPERAND")]
    operands: Vec<OsString>,

    #[command(flatten)]
    design: Design,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(mut context: Context, global: &GlobalArgs, args: Args) -> Result<()> {
    let (path, recipients) = split(&context, &args)?;
    args.design.check(recipients)?;
    ensure!(
        !args.wallet.names_child(),
        "a child wallet cannot be the default"
    );
    let (file, shown) = (config::file(global.config.as_deref())?, escape_path(&path));
    let setting = as_setting(&path)?;
    let identity = args
        .wallet
        .identity
        .as_ref()
        .filter(|it| it.is_file() && !it.starts_with("/dev"));
    let identity = identity.map(std::path::absolute).transpose()?;
    let identity = identity.as_deref().map(as_setting).transpose()?;

    context.config.assume("use-agent", "yes")?;
    let opener = Opener::new(&context, &args.wallet)?;
    let (session, verb) = match path.exists() {
        true => (adopt(&opener, &args, &path)?, "adopted"),
        false => (make(&opener, &args, &path, recipients)?, "made"),
    };
    let history = start_history(&session)?;
    editing::set(&file, "wallet", setting)?;
    editing::set(&file, "use-agent", b"yes")?;
    if let Some(identity) = identity {
        editing::set(&file, "identity", identity)?;
    }

    report::note(format_args!(
        "{verb} '{shown}', which is now the default wallet"
    ));
    report::note(format_args!(
        "use-agent is on: it stays unlocked for {} s after each use, or until 'akt lock'",
        context.config.text("default-cache-ttl").unwrap_or_default()
    ));
    report::note(describe(Some(history)));
    if default_wallet::from_variable().is_some_and(|other| other != path) {
        report::warning("AKT_WALLET is set, and overrides the default");
    }
    Ok(())
}

fn as_setting(path: &Path) -> Result<&[u8]> {
    let is_plain = |text: &str| text == text.trim() && !text.contains(['\r', '\n']);
    ensure!(
        path.to_str().is_some_and(is_plain),
        "the configuration cannot hold the path '{}'; choose a plainer one",
        escape_path(path)
    );
    Ok(path.as_os_str().as_bytes())
}

fn split<'a>(context: &Context, args: &'a Args) -> Result<(PathBuf, &'a [OsString])> {
    let is_wallet = |first: &OsString| !args.design.gpg || could_be_wallet(Path::new(first));
    if args.wallet.names_wallet() || args.operands.first().is_some_and(is_wallet) {
        let (path, recipients) = args.wallet.split(&args.operands)?;
        return Ok((std::path::absolute(path)?, recipients));
    }
    let path = match default_wallet::from_variable().or(context.config.path("wallet")) {
        Some(present) => std::path::absolute(present)?,
        None => default_wallet::usual_place()?,
    };
    Ok((path, &args.operands))
}

fn adopt(opener: &Opener<'_>, args: &Args, path: &Path) -> Result<Session> {
    ensure!(
        !args.design.gpg && args.design.age.is_empty() && args.design.split.is_none(),
        "'{}' exists already, and --gpg, --age and --split are for a new wallet; leave them out",
        escape_path(path)
    );
    let session = opener.open(path)?;
    session.password().into_iter().for_each(warn_if_weak);
    Ok(session)
}

fn make(opener: &Opener<'_>, args: &Args, path: &Path, recipients: &[OsString]) -> Result<Session> {
    let kdf = args.design.kdf.chosen()?.unwrap_or_else(Kdf::argon2id);
    let slots = (args.design).slots(opener, &args.wallet, path, recipients, kdf)?;
    if let Some(parent) = path.parent() {
        let made = DirBuilder::new().recursive(true).mode(0o700).create(parent);
        made.with_context(|| format!("cannot make '{}'", escape_path(parent)))?;
    }
    let layout = Layout {
        data_files: args.design.split,
        replace: false,
    };
    let session = opener.create(path, &slots, layout)?;
    if let Some(Protection::Password(password, _)) = slots.last() {
        warn_if_weak(password);
    }
    Ok(session)
}

/// Limits that the wallet has already stay.
fn start_history(session: &Session) -> Result<HistoryLimits> {
    if let Some(limits) = session.read()?.history_limits() {
        return Ok(limits);
    }
    let mut transaction = session.write()?.into_transaction()?;
    transaction.keep_history(Some(HistoryLimits::DEFAULT))?;
    transaction.commit()?;
    Ok(HistoryLimits::DEFAULT)
}

/// A key file is no text, and is not judged.
fn warn_if_weak(password: &[u8]) {
    if str::from_utf8(password).is_ok_and(|text| strength::is_weak(text, &["akt", "wallet"])) {
        report::warning(
            "the wallet's password is weak, and whoever gets the file can guess at it; \
             change it with 'akt password-set'",
        );
    }
}
