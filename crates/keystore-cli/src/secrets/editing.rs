//! Takes a value out for an editor and puts it back, with no lock held in between.

use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use keystore_core::{Entry, Kind, Metadata, Wallet};
use zeroize::Zeroizing;

use crate::access::unlock::Session;
use crate::files::conflict_name;
use crate::secrets::login::renewed;
use crate::system::editor::Editor;
use crate::system::process::Launcher;
use crate::terminal::escape::escape;
use crate::terminal::{question, report};

const MAX_VALUE: u64 = 64 << 20;

/// An editor that returns sooner has probably handed the file to another process.
const INSTANT: Duration = Duration::from_secs(2);

type Value = Zeroizing<Vec<u8>>;

/// Has `editor` change the value `name`, or write it if there is none.
pub(crate) fn edit(
    session: &Session,
    name: &[u8],
    editor: &Editor,
    launcher: &Launcher,
) -> Result<()> {
    let (before, metadata) = check_out(session.write()?, name)?;
    let text = before.as_ref().map_or(&[][..], |value| value);

    let started = Instant::now();
    let after = editor.edit(launcher, name, text)?;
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
        match check_in(session, name, before.as_ref(), &after, metadata()) {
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
    let entry = wallet.entry(name).ok();
    let metadata = renewed(entry);
    let Some(entry) = entry else {
        // Dropped, so only tried.
        wallet.into_transaction()?.set(name, "")?;
        return Ok((None, metadata));
    };
    check_editable(&entry)?;
    Ok((Some(wallet.get(name)?), metadata))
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
