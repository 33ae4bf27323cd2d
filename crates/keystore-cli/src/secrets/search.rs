//! Finding entries.

use std::ffi::OsStr;

use keystore_core::Entry;

/// Accepts the names that hold `pattern`, or match it whole as a glob, in any case.
pub(crate) fn matcher(pattern: &OsStr) -> impl Fn(&Entry) -> bool {
    let text = pattern.to_string_lossy().to_lowercase();
    let wildcards = glob::Pattern::new(&text).ok();
    move |entry| {
        let name = String::from_utf8_lossy(entry.name()).to_lowercase();
        name.contains(&text) || wildcards.as_ref().is_some_and(|glob| glob.matches(&name))
    }
}
