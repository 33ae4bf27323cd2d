//! The entries that a name stands for when it is extracted.

use anyhow::anyhow;
use keystore_core::{Entry, Kind, Wallet};

use super::{is_value, meant, subtree};
use crate::terminal::escape::escape;
use crate::terminal::{hints, report};

/// `all` is the wallet's list. A missing name and a child wallet are reported and left out.
pub(crate) fn select<'l, 'w>(
    wallet: &Wallet,
    all: &'l [Entry<'w>],
    name: &[u8],
) -> Vec<&'l Entry<'w>> {
    let name = meant(wallet, name);
    let mut entries = match name {
        b"." => all.iter().collect(),
        _ => subtree(all, name),
    };
    if entries.is_empty() && name != b"." {
        report::failure(hints::not_found(wallet, name));
    }
    if is_value(wallet, name) && name != b"." {
        entries.truncate(1);
    }
    for child in entries.extract_if(.., |entry| entry.kind() == Kind::Wallet) {
        let advice = format!(
            "'{}' is a child wallet; open it with --child",
            escape(child.name())
        );
        if child.name() == name {
            report::failure(anyhow!("no content for an item of type wallet: {advice}"));
        } else {
            report::warning(format_args!("not extracted: {advice}"));
        }
    }
    entries
}
