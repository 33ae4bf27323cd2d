//! Advice that the user did not ask for, mostly kept for terminals.

use std::io::{self, IsTerminal};
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::anyhow;
use keystore_core::{Error, Wallet};

use crate::terminal::escape::escape;
use crate::terminal::{output, report};

/// Each miss costs a pass over all names, and nobody reads a long list of suggestions.
const MAX_EXPLAINED: usize = 10;
const MAX_SUGGESTIONS: usize = 3;
/// Edit distance is quadratic, and nobody types names this long.
const MAX_COMPARED: usize = 200;

const UNSEALED: &str = "whoever has the file can test guesses of short values that the Ada tool \
    wrote; run 'akt rekey' to seal them";

/// Call it after reading values.
pub(crate) fn mention_unsealed(wallet: &Wallet) {
    if wallet.has_read_unsealed() && io::stderr().is_terminal() {
        report::note(format_args!("hint: {UNSEALED}"));
    }
}

/// For a command that reads no value. It samples the oldest, since checking all would be slow.
pub(crate) fn sample_for_unsealed(wallet: &Wallet) {
    if io::stderr().is_terminal() {
        let values = wallet.list().into_iter().filter(|entry| entry.size() > 0);
        if let Some(oldest) = values.min_by_key(|entry| entry.updated()) {
            let _ = wallet.read_at(oldest.name(), 0, &mut [0]);
        }
        mention_unsealed(wallet);
    }
}

/// What `info` and `verify` say about unsealed data, on a terminal or not.
pub(crate) fn unsealed_row(blocks: u64) -> String {
    match blocks {
        0 => String::new(),
        _ => output::row("Unsealed blocks:", format_args!("{blocks} ({UNSEALED})")),
    }
}

/// The error, with suggestions if it is about a missing name.
pub(crate) fn explain(wallet: &Wallet, error: Error) -> anyhow::Error {
    match error {
        Error::NotFound { name, .. } => not_found(wallet, &name),
        other => other.into(),
    }
}

/// The error for a name that the wallet lacks, with the nearest names that it has.
pub(crate) fn not_found(wallet: &Wallet, name: &[u8]) -> anyhow::Error {
    let mut message = format!("value '{}' not found", escape(name));
    static MISSES: AtomicUsize = AtomicUsize::new(0);
    if io::stderr().is_terminal() && MISSES.fetch_add(1, Ordering::Relaxed) < MAX_EXPLAINED {
        let near = nearest(name, wallet.entries().map(|entry| entry.name()));
        let near: Vec<_> = near
            .iter()
            .map(|name| format!("'{}'", escape(name)))
            .collect();
        if !near.is_empty() {
            message += &format!("; did you mean {}?", near.join(" or "));
        }
    }
    anyhow!(message)
}

fn nearest<'a>(wanted: &[u8], names: impl Iterator<Item = &'a [u8]>) -> Vec<&'a [u8]> {
    let fold = |name: &[u8]| String::from_utf8_lossy(name).to_lowercase();
    let wanted = fold(wanted);
    let mut scored: Vec<_> = names
        .filter(|name| name.len() <= MAX_COMPARED)
        .filter_map(|name| Some((distance(&wanted, &fold(name))?, name.len(), name)))
        .collect();
    scored.sort_unstable();
    scored.truncate(MAX_SUGGESTIONS);
    scored.into_iter().map(|(.., name)| name).collect()
}

/// Counts the slips that turn `wanted` into `name` or its last component, if they are few.
/// A name that merely holds `wanted` ranks after those.
fn distance(wanted: &str, name: &str) -> Option<usize> {
    let allowed = (wanted.chars().count() / 3).min(3);
    let leaf = name.rsplit_once('/').map(|(_, leaf)| leaf);
    let slips = (leaf.into_iter().chain([name]))
        .filter(|other| other.len().abs_diff(wanted.len()) <= allowed)
        .map(|other| strsim::osa_distance(wanted, other))
        .filter(|&slips| slips <= allowed);
    let part = wanted.len() >= 2 && name.contains(wanted);
    slips.min().or(part.then_some(allowed + 1))
}

#[cfg(test)]
mod tests {
    #[test]
    fn slips_rank_before_parts_and_strangers_are_left_out() {
        let names = ["bank/pin", "web/github-work", "web/GitHub", "wifi"];
        let nearest =
            |wanted: &str| super::nearest(wanted.as_bytes(), names.map(str::as_bytes).into_iter());
        assert_eq!(nearest("github"), [&b"web/GitHub"[..], b"web/github-work"]);
        assert_eq!(nearest("bnak/pin"), [b"bank/pin"]);
        assert!(nearest("mail").is_empty());
    }
}
