//! The names in a wallet that the agent holds.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::mpsc;
use std::time::Duration;

use anyhow::Result;
use clap::FromArgMatches;
use keystore_core::{Entry, Kind};

use crate::access::unlock::{Opener, WalletArgs};
use crate::commands::operands::Call;
use crate::config::context::{Context, GlobalArgs};
use crate::secrets::otp::ENTRY_PREFIX;
use crate::terminal::escape::is_control;

/// For an agent or a disk that does not answer.
const PATIENCE: Duration = Duration::from_secs(1);

/// The names that begin with `start`, each up to its next slash.
pub(super) fn starting_with(
    start: &str,
    global: GlobalArgs,
    call: Call,
    path: PathBuf,
) -> Vec<String> {
    let Ok(args) = WalletArgs::from_arg_matches(call.matches) else {
        return Vec::new();
    };
    let wants_past = ["history", "restore"].contains(&call.command.get_name());
    let (sender, receiver) = mpsc::channel();
    let _ = std::thread::Builder::new()
        .spawn(move || sender.send(all(&global, &args, path, wants_past)));
    let Ok(Ok(names)) = receiver.recv_timeout(PATIENCE) else {
        return Vec::new();
    };
    let wants_labels = call.command.get_name() == "otp";
    let steps = names.iter().filter_map(|name| {
        let label = name.strip_prefix(ENTRY_PREFIX).filter(|_| wants_labels);
        let name = label.unwrap_or(name);
        let slash = name.strip_prefix(start)?.find('/');
        name.get(..slash.map_or(name.len(), |at| start.len() + at + 1))
    });
    let steps: BTreeSet<_> = steps.collect();
    steps.into_iter().map(Into::into).collect()
}

/// Leaves out the names that could not be typed.
fn all(
    global: &GlobalArgs,
    args: &WalletArgs,
    path: PathBuf,
    wants_past: bool,
) -> Result<Vec<String>> {
    let context = Context::new(global)?;
    let Some(session) = Opener::new(&context, args)?.open_if_cached(&path)? else {
        return Ok(Vec::new());
    };
    let typed = |(name, entry): (&[u8], Entry)| {
        let name = str::from_utf8(name)
            .ok()
            .filter(|name| !name.contains(is_control))?;
        let slash = if entry.kind() == Kind::Directory {
            "/"
        } else {
            ""
        };
        Some(format!("{name}{slash}"))
    };
    let wallet = session.read()?;
    let present = wallet.list().into_iter().map(|entry| (entry.name(), entry));
    let past = wants_past.then(|| wallet.history()).into_iter().flatten();
    let past = past.filter_map(|step| Some((step.present_name(), step.old_value()?)));
    Ok(present.chain(past).filter_map(typed).collect())
}
