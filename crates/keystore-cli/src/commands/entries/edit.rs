//! `akt edit`

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Result, bail, ensure};
use keystore_core::{Attributes, Entry, Kind, Metadata, Wallet};
use zeroize::Zeroizing;

use crate::access::unlock::{Session, WalletArgs};
use crate::config::context::Context;
use crate::files::conflict_name;
use crate::system::editor::Editor;
use crate::terminal::escape::escape;
use crate::terminal::usage::misuse;
use crate::terminal::{question, report};

const EXAMPLES: &str = "\
Examples:
  akt edit secrets.akt bank/login
  akt edit secrets.akt -e 'code --wait' notes.md";

const MAX_VALUE: u64 = 64 << 20;
/// An editor that returns sooner has probably handed the file to another process.
const INSTANT: Duration = Duration::from_secs(2);

/// Change or write a value in an editor
///
/// The editor gets a private file, in memory where the system has such a place, which is wiped
/// afterwards. If the editor fails, nothing changes. If the entry changes in the meantime, your
/// version is stored as NAME.conflict.
#[derive(clap::Args)]
#[command(override_usage = "akt edit [OPTIONS] WALLET NAME", after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet, unless -k names it, then the name of the value
    #[arg(value_name = "OPERAND")]
    operands: Vec<OsString>,

    /// The editor's command line [default: $VISUAL, $EDITOR, editor]
    #[arg(short, long, value_name = "COMMAND")]
    editor: Option<String>,

    #[command(flatten)]
    wallet: WalletArgs,
}

type Value = Zeroizing<Vec<u8>>;

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let (path, [name]) = args.wallet.split(&args.operands)? else {
        return Err(misuse("edit takes one name"));
    };
    let name = name.as_bytes();
    let session = Session::open(context, &args.wallet, path)?;
    let (before, metadata) = check_out(session.write()?, name)?;
    let text = before.as_ref().map_or(&[][..], |value| value);

    let started = Instant::now();
    let after = Editor::choose(args.editor).edit(&args.wallet.launcher(), name, text)?;
    if **after == *text {
        report::note(match started.elapsed() < INSTANT {
            true => {
                "nothing changed, and the editor returned at once; if it opens a window, make it wait, as in -e 'code --wait'"
            }
            false => "nothing changed",
        });
        return Ok(());
    }
    let stored_as = loop {
        match check_in(&session, name, before.as_ref(), &after, metadata()) {
            Ok(stored_as) => break stored_as,
            // The text now exists only in this process, so a person gets to mend the cause.
            Err(error) if question::has_person() => {
                report::note(format_args!("your text is not saved yet: {error:#}"));
                ensure!(
                    !question::confirm("Give up and lose it? Any other answer tries again")?,
                    "your text was not saved"
                );
            }
            Err(error) => return Err(error.context("your text was not saved")),
        }
    };
    if stored_as != name {
        bail!(
            "conflict: '{}' changed while you were editing; your version is stored as '{}'",
            escape(name),
            escape(stored_as)
        );
    }
    Ok(())
}

/// Whatever would stop the save is found here, before anyone types.
fn check_out(
    wallet: Wallet,
    name: &[u8],
) -> Result<(Option<Value>, impl Fn() -> Metadata + use<>)> {
    let (value, kind, attributes) = match wallet.entry(name) {
        Ok(entry) => {
            check_editable(&entry)?;
            (Some(wallet.get(name)?), entry.kind(), entry.attributes())
        }
        Err(_) => {
            // Dropped, so only tried.
            wallet.into_transaction()?.set(name, "")?;
            (None, Kind::String, None)
        }
    };
    let metadata = move || match attributes {
        Some(old) if old.is_symlink() => {
            Metadata::new(kind).attributes(Attributes::symlink(SystemTime::now()))
        }
        Some(old) => Metadata::new(kind).attributes(Attributes::new(old.mode(), SystemTime::now())),
        None => Metadata::new(kind),
    };
    Ok((value, metadata))
}

fn check_editable(entry: &Entry<'_>) -> Result<()> {
    let name = escape(entry.name());
    ensure!(
        entry.kind() != Kind::Directory,
        "'{name}' is a directory; name a file in it"
    );
    ensure!(
        entry.size() <= MAX_VALUE,
        "'{name}' is larger than the 64 MiB that edit takes; use 'akt mount' or 'akt extract'"
    );
    Ok(())
}

/// Returns the name that the text was stored under.
fn check_in(
    session: &Session,
    name: &[u8],
    before: Option<&Value>,
    after: &Value,
    metadata: Metadata,
) -> Result<Vec<u8>> {
    let mut transaction = session.write()?.into_transaction()?;
    let holds = |value: &Value| {
        let fits = transaction
            .entry(name)
            .is_ok_and(|entry| entry.size() == value.len() as u64);
        fits && transaction.get(name).is_ok_and(|present| present == *value)
    };
    let is_safe = before.map_or(!transaction.contains(name), holds) || holds(after);
    let target = if is_safe {
        name.to_vec()
    } else {
        conflict_name::name_beside(name, |spare| !transaction.contains(spare))
    };
    transaction.put(&target, metadata, after.as_slice())?;
    transaction.commit()?;
    Ok(target)
}
