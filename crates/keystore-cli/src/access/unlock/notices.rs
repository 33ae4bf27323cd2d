//! Tells the user what opening a wallet found.

use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};

use anyhow::Result;
use keystore_core::{SlotInfo, Wallet, limits};

use crate::config::recent::Recent;
use crate::terminal::report;

pub(super) fn mention(wallet: &Wallet, title: &str, writes: bool) {
    let condition = wallet.condition();
    if let Some(change) = condition.foreign_change()
        && is_news(wallet, change).unwrap_or(true)
    {
        say_once(format!(
            "another tool has written to {title}; the next change accepts what it wrote"
        ));
    }
    if let [fault, more @ ..] = condition.faults() {
        let more = match more.len() {
            0 => String::new(),
            count => format!(", and {count} more"),
        };
        say_once(format!(
            "warning: in {title}, {fault}{more}; the next change or 'akt verify --repair' mends it"
        ));
    }
    let blocks = condition.unaccounted_blocks();
    if condition.hides_entries() {
        say_once(format!(
            "warning: {title} keeps {blocks} blocks with entries that its directory lacks; \
             recover them with 'akt salvage', or give them up with 'akt verify --repair --force'"
        ));
    } else if writes
        && blocks > 0
        && !(condition.is_authenticated() && condition.faults().is_empty())
    {
        say_once(format!(
            "{title} has {blocks} data blocks that nothing refers to; they are kept until 'akt compact'"
        ));
    }
}

/// No change mends these, and `verify` does not count them as damage.
pub(super) fn mention_lockouts(wallet: &Wallet, title: &str) {
    let lapsed = wallet.slots().iter().filter(|it| it.is_lapsed()).count();
    if lapsed > 0 {
        say_once(format!(
            "warning: akt 0.1 has rekeyed {title} without {lapsed} of its recipients, who are locked out \
             until 'akt password-add' adds them again; 'akt info' lists them as lapsed"
        ));
    }
    if wallet.condition().crowds_out_recipients() {
        say_once(format!(
            "warning: the header of {title} is too full to name its recipients past slot 7, so any change \
             locks them out; remove a GPG slot up to 7 with 'akt password-remove', then add it again"
        ));
    }
}

/// Whoever adds a GPG recipient may expect the older tools to find it.
pub(crate) fn mention_late_gpg_slots(slots: &[SlotInfo], before: &[SlotInfo]) {
    let is_late = |slot: &&SlotInfo| {
        usize::from(slot.number()) > limits::SLOTS && slot.gpg_record().is_some()
    };
    let late = slots
        .iter()
        .filter(is_late)
        .filter(|it| !before.contains(it));
    let numbers: Vec<_> = late.map(|it| it.number().to_string()).collect();
    if !numbers.is_empty() {
        report::note(format_args!(
            "there was no room up to slot 7, so the Ada tool and akt 0.1 cannot use GPG slot {}",
            numbers.join(", ")
        ));
    }
}

/// A command may open a wallet several times.
fn say_once(message: String) {
    static SAID: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    let mut said = SAID.lock().unwrap_or_else(PoisonError::into_inner);
    if said.insert(message.clone()) {
        report::note(message);
    }
}

/// A reader may not write to the wallet, so what was said is noted in the user's state directory.
/// The numbers are MACs, and tell nothing about the change.
fn is_news(wallet: &Wallet, change: u64) -> Result<bool> {
    let noticed = Recent::read(format!("noticed/{}", wallet.info().uuid()))?;
    noticed.add(&format!("{change:016x}"))
}
