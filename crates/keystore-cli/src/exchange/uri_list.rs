//! `otpauth` URIs, one on a line.

use anyhow::{Result, bail, ensure};

use super::batch::Batch;
use crate::secrets::otp::{self, Found};

/// The lines that are neither blank nor comments, with their numbers.
fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    (1..)
        .zip(text.lines().map(str::trim))
        .filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
}

pub(super) fn is_list(text: &str) -> bool {
    lines(text).next().is_some_and(|(_, uri)| otp::is_uri(uri))
}

pub(super) fn read(text: &str) -> Result<Batch> {
    let mut batch = Batch::new("otpauth URIs", text.len());
    let (mut has_account, mut first_failure) = (false, None);
    for (line, uri) in lines(text) {
        ensure!(
            otp::is_uri(uri),
            "line {line}: invalid otpauth URI; join it to the line above, or delete it"
        );
        let found = Found::in_uri(uri);
        has_account |= !found.accounts.is_empty();
        if let (None, Some(unusable)) = (&first_failure, found.unusable.first()) {
            first_failure = Some(format!("line {line}: {}", unusable.cause()));
        }
        batch.add_accounts(found, &format!("line {line}"))?;
    }
    match first_failure {
        Some(failure) if !has_account => bail!(failure),
        _ => Ok(batch),
    }
}
