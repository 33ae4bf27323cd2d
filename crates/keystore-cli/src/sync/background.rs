//! The setting `auto-sync`: a command that wrote leaves a detached `akt sync` behind, and the next
//! one reports what that had to say.

use std::io::{Read, Write};
use std::path::Path;
use std::process::Stdio;

use anyhow::{Context as _, Result};
use keystore_core::{Error, FileInfo, WalletKeys};
use zeroize::Zeroizing;

use super::halt::Halt;
use super::keychain::{Keychain, OtherCredentials};
use super::link::Link;
use super::memory::Memory;
use super::protocol::{Choices, Outcome, marker_of};
use super::setup::home_of;
use crate::access::unlock::{Effort, Opened, Opener};
use crate::system::mount_table::mounted_at;
use crate::terminal::escape::escape_path;
use crate::terminal::report;

const FAILED: &str = "failed: ";
const MAX_KEYS: usize = 1024;

/// `config` is the absolute path of `-c`. Nothing here changes the exit status: the command did its work.
pub(crate) fn after_command(config: Option<&Path>, may_start: bool) {
    for wallet in Opened::take_all() {
        let Ok(home) = home_of(&wallet.path, wallet.locked.info()) else {
            continue;
        };
        let name = escape_path(&wallet.path);
        if let Some(news) = home.take_news() {
            report::warning(format_args!(
                "the last sync of '{name}' in the background {news}"
            ));
        }
        // A mount's daemon comes here again when it ends.
        let is_due = may_start && wallet.is_written && mounted_at(&wallet.path).is_none();
        if !is_due {
            continue;
        }
        if home.remote().is_ok_and(|it| it.is_some()) {
            if let Err(error) = start(&wallet, config) {
                report::warning(format_args!("cannot start the sync of '{name}': {error:#}"));
            }
        } else if was_synced(&wallet).unwrap_or(false) {
            report::warning(format_args!(
                "'{name}' is not synced, since this machine knows no remote for it; name one with 'akt sync'"
            ));
        }
    }
}

/// Elsewhere, under another path, or by a first sync that was cut off.
fn was_synced(wallet: &Opened) -> Result<bool> {
    let locked = wallet.locked.with_options(|it| it.read_only(true));
    Ok(!marker_of(&locked.open(&wallet.keys)?)?.is_new())
}

fn start(wallet: &Opened, config: Option<&Path>) -> Result<()> {
    let mut command = wallet.launcher.detached(std::env::current_exe()?);
    if let Some(config) = config {
        command.arg("-c").arg(config);
    }
    command
        .args(["sync", "--background", "-k"])
        .arg(&wallet.path);
    if let Some(directory) = &wallet.data_dir {
        command.arg("-d").arg(directory);
    }
    let mut child = command.current_dir("/").stdin(Stdio::piped()).spawn()?;
    let mut input = child.stdin.take().context("it has no standard input")?;
    Ok(input.write_all(&wallet.keys.to_bytes())?)
}

/// The detached process. The wallet's keys come on standard input.
pub(crate) fn run(opener: &Opener<'_>, path: &Path) -> Result<()> {
    let mut bytes = Zeroizing::new(Vec::with_capacity(2 * MAX_KEYS));
    let input = std::fs::File::from(rustix::io::dup(rustix::stdio::stdin())?);
    input.take(MAX_KEYS as u64).read_to_end(&mut bytes)?;
    let keys = WalletKeys::from_bytes(&bytes)?;
    let home = home_of(path, &FileInfo::read(path)?)?;
    let Some(memory) = home.clone().queue()? else {
        return Ok(());
    };
    let mut outcome = Outcome::default();
    let failure = sync(opener, (path, &keys), memory, &mut outcome).err();
    let failure = failure.or_else(|| Some(outcome.left.pop()?.1));
    let news = match failure {
        Some(error) => format!("{FAILED}{}", without_names(&error)),
        None if outcome.lost_slot => "took in a change that removed the slot in use".to_owned(),
        None if outcome.has_shut_out => {
            format!("sent new keys or slots, but {}", Outcome::OLD_SNAPSHOTS)
        }
        None if !outcome.conflicts.is_empty() => {
            "left a conflict, so an entry may have another machine's value, and NAME.conflict yours; \
             'akt sync' says which, also in each child that it can unlock"
                .to_owned()
        }
        None if !outcome.retired.is_empty() => {
            "left a snapshot under old keys unmerged; 'akt sync' says which".to_owned()
        }
        None => {
            let earlier = home.take_news().filter(|it| !it.starts_with(FAILED));
            return earlier.map_or(Ok(()), |it| home.leave_news(&it));
        }
    };
    home.leave_news(&news)
}

fn sync(
    opener: &Opener<'_>,
    (path, keys): (&Path, &WalletKeys),
    memory: Memory,
    outcome: &mut Outcome,
) -> Result<()> {
    let mut session = opener.reopen(path, keys)?;
    let keys = Keychain::new(opener, path, OtherCredentials::default(), Effort::Silent);
    let link = Link::with_memory(keys, &session, (None, false), memory);
    let mut link = link.map_err(|error| Halt::Store(report::describe(&error)))?;
    link.sync(&mut session, &Choices::default(), outcome)
}

/// The news lies in a plain file, and other errors may name entries.
fn without_names(error: &anyhow::Error) -> String {
    match (error.downcast_ref::<Halt>(), error.downcast_ref()) {
        (Some(halt), _) => halt.to_string(),
        (None, Some(io @ Error::Io { .. })) => io.to_string(),
        _ => "run 'akt sync' to see why".to_owned(),
    }
}
