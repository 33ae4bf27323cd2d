//! Where the second of two versions of an entry goes.

use keystore_core::limits::MAX_NAME;

/// The first of `NAME.conflict`, `NAME.conflict-2` and so on that `suits`.
pub(crate) fn name_beside(name: &[u8], mut suits: impl FnMut(&[u8]) -> bool) -> Vec<u8> {
    let (mut suffix, mut number) = (".conflict".to_owned(), 1u64);
    loop {
        let stem = name.get(..MAX_NAME - suffix.len()).unwrap_or(name);
        let candidate = [stem, suffix.as_bytes()].concat();
        if suits(&candidate) {
            return candidate;
        }
        number += 1;
        suffix = format!(".conflict-{number}");
    }
}
