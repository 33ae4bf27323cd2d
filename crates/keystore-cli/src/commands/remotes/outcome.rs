//! What `sync` and `clone` say when they are done.

use anyhow::Result;
use indicatif::BinaryBytes;

use crate::sync::Outcome;
use crate::terminal::report;

/// More would push the rest off the screen.
const CONFLICTS_SHOWN: usize = 10;

/// Returns the error, unless it was reported as a head's.
pub(super) fn report(mut outcome: Outcome, mut result: Result<()>) -> Result<()> {
    if let Some(head) = outcome.in_the_way
        && let Err(error) = std::mem::replace(&mut result, Ok(()))
    {
        outcome.left.push((head, error));
    }
    let received = match outcome.received {
        0 => None,
        1 => Some("took in the changes of 1 snapshot".to_owned()),
        count => Some(format!("took in the changes of {count} snapshots")),
    };
    let sent = outcome
        .sent
        .map(|(id, bytes)| format!("sent snapshot {} ({})", id.short(), BinaryBytes(bytes)));
    match Vec::from_iter(received.into_iter().chain(sent)).join(", and ") {
        done if !done.is_empty() => report::tell_person(done),
        _ if result.is_ok() && outcome.left.is_empty() => report::tell_person("up to date"),
        _ => {}
    }
    if outcome.has_shut_out {
        report::note(Outcome::OLD_SNAPSHOTS);
    }
    if outcome.lost_slot {
        report::warning(
            "another machine has changed or removed the slot that unlocked the wallet, \
             so that credential may not open it again",
        );
    }
    for entry in outcome.conflicts.iter().take(CONFLICTS_SHOWN) {
        report::note(format_args!(
            "conflict: {entry} holds a second value; remove or rename it to settle that"
        ));
    }
    if let Some(more @ 1..) = outcome.conflicts.len().checked_sub(CONFLICTS_SHOWN) {
        report::note(format_args!(
            "{more} more conflicts; 'akt search .conflict' lists them"
        ));
    }
    for id in outcome.retired {
        report::warning(format_args!(
            "snapshot {short} is under keys from before a rekey, and is left for the machine that \
             sent it to merge; if that one cannot, use 'akt sync --accept {short}' if you trust the \
             snapshot, and if not, remove 'heads/{id}' from the remote",
            short = id.short()
        ));
    }
    for (id, error) in outcome.left {
        report::failure(error.context(format!("snapshot {} is not merged yet", id.short())));
        report::note(format_args!(
            "only as a last resort: removing 'heads/{id}' from the remote gives up its changes"
        ));
    }
    result
}
