//! Reading many entries, which is much faster in batches.

use keystore_core::{Entry, Wallet};
use zeroize::Zeroizing;

pub(crate) type Value = keystore_core::Result<Zeroizing<Vec<u8>>>;

/// Each entry in turn, with its value if `is_wanted` accepts it.
pub(crate) fn with_values<'a>(
    wallet: &Wallet,
    entries: impl IntoIterator<Item = Entry<'a>>,
    is_wanted: impl Fn(&Entry) -> bool,
) -> impl Iterator<Item = (Entry<'a>, Option<Value>)> {
    let entries: Vec<_> = (entries.into_iter().map(|it| (it, is_wanted(&it)))).collect();
    let wanted = entries.iter().filter(|(_, is_wanted)| *is_wanted);
    let names: Vec<_> = wanted.map(|(entry, _)| entry.name()).collect();
    let mut values = wallet.get_many(names);
    let pair =
        move |(entry, is_wanted): (_, bool)| (entry, is_wanted.then(|| values.next()).flatten());
    entries.into_iter().map(pair)
}
