//! New passwords.

use anyhow::{Context as _, Result, ensure};
use keystore_core::{Kind, Wallet};
use zeroize::Zeroizing;

use super::login::MAX_LOGIN;
use crate::terminal::escape::escape;

/// A random password of printable ASCII.
pub(crate) fn password(length: usize, symbols: bool) -> Result<Zeroizing<Vec<u8>>> {
    let alphabet: Vec<u8> = (b'!'..=b'~')
        .filter(|c| symbols || c.is_ascii_alphanumeric())
        .collect();
    let places = draw(alphabet.len(), length, || getrandom::u32().ok())?;
    Ok(Zeroizing::new(
        places.iter().map(|&at| alphabet[at]).collect(),
    ))
}

/// Random words from the long list of the Electronic Frontier Foundation, joined by hyphens.
#[cfg(feature = "words")]
pub(crate) fn passphrase(count: usize) -> Result<Zeroizing<Vec<u8>>> {
    let list: Vec<_> = include_str!(concat!(env!("OUT_DIR"), "/words.txt"))
        .lines()
        .collect();
    let places = draw(list.len(), count, || getrandom::u32().ok())?;
    let mut words: Vec<_> = places.iter().map(|&at| list[at]).collect();
    let phrase = Zeroizing::new(words.join("-").into_bytes());
    words.fill("");
    Ok(phrase)
}

/// Makes `password` the first line of `name`. An entry that exists takes `force`.
pub(crate) fn store(wallet: &mut Wallet, name: &[u8], password: &[u8], force: bool) -> Result<()> {
    let old = replaced_value(wallet, name, force)?;
    let first_line_end = old
        .iter()
        .position(|byte| b"\r\n".contains(byte))
        .unwrap_or(old.len());
    wallet.set(
        name,
        Zeroizing::new([password, &old[first_line_end..]].concat()),
    )?;
    Ok(())
}

fn replaced_value(wallet: &Wallet, name: &[u8], force: bool) -> Result<Zeroizing<Vec<u8>>> {
    let Ok(entry) = wallet.entry(name) else {
        return Ok(Zeroizing::default());
    };
    let (shown, kind) = (escape(name), entry.kind());
    let is_login = matches!(kind, Kind::String | Kind::Binary) && entry.size() <= MAX_LOGIN;
    ensure!(
        is_login,
        "'{shown}' holds a {kind} entry, not a password; choose another name, or remove it first"
    );
    ensure!(
        force,
        "value '{shown}' exists already; --force replaces its password"
    );
    let old = wallet.get(name)?;
    Ok(if str::from_utf8(&old).is_ok() {
        old
    } else {
        Zeroizing::default()
    })
}

/// `count` numbers below `size`. Those past the last whole multiple of `size` would favour the
/// low ones, and are skipped.
fn draw(
    size: usize,
    count: usize,
    mut random: impl FnMut() -> Option<u32>,
) -> Result<Zeroizing<Vec<usize>>> {
    const RANGE: usize = 1 << 16;
    let mut places = Zeroizing::new(Vec::with_capacity(count));
    while places.len() < count {
        let number = random().context("the system gives no random numbers")? as usize % RANGE;
        if number < RANGE - RANGE % size {
            places.push(number % size);
        }
    }
    Ok(places)
}

#[cfg(test)]
mod tests {
    #[test]
    fn even_numbers_give_even_choices() {
        for size in [62, 94, 7776] {
            let (mut every_number, rounds) = (0.., 2 * (65536 / size));
            let mut counts = vec![0; size];
            for &place in super::draw(size, size * rounds, || every_number.next())
                .unwrap()
                .iter()
            {
                counts[place] += 1;
            }
            assert_eq!(counts, vec![rounds; size]);
        }
    }
}
