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
    draw(&alphabet, length, |bytes| getrandom::fill(bytes).ok())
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

/// Bytes past the last whole multiple of the alphabet's size would favour its start, and are skipped.
fn draw(
    alphabet: &[u8],
    length: usize,
    mut random: impl FnMut(&mut [u8]) -> Option<()>,
) -> Result<Zeroizing<Vec<u8>>> {
    let fair = 256 - 256 % alphabet.len();
    let mut password = Zeroizing::new(Vec::with_capacity(length));
    let mut bytes = Zeroizing::new([0; 256]);
    while password.len() < length {
        random(&mut *bytes).context("the system gives no random numbers")?;
        let numbers = bytes
            .iter()
            .map(|&byte| usize::from(byte))
            .filter(|&number| number < fair);
        let missing = length - password.len();
        password.extend(
            numbers
                .map(|number| alphabet[number % alphabet.len()])
                .take(missing),
        );
    }
    Ok(password)
}

#[cfg(test)]
mod tests {
    #[test]
    fn even_bytes_give_even_characters() {
        let alphabet: Vec<u8> = (b'!'..=b'~').collect();
        let every_byte = |bytes: &mut [u8]| {
            bytes
                .iter_mut()
                .zip(0..=255)
                .for_each(|(byte, value)| *byte = value);
            Some(())
        };
        let password = super::draw(&alphabet, 94 * 20, every_byte).unwrap();
        for character in alphabet {
            assert_eq!(password.iter().filter(|&&c| c == character).count(), 20);
        }
    }
}
