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

/// The `NAME` of such a name.
pub(crate) fn stem_of(name: &[u8]) -> Option<&[u8]> {
    let digits = name
        .iter()
        .rev()
        .take_while(|it| it.is_ascii_digit())
        .count();
    let suffix: &[u8] = if digits == 0 {
        b".conflict"
    } else {
        b".conflict-"
    };
    (name[..name.len() - digits].strip_suffix(suffix)).filter(|stem| !stem.is_empty())
}
