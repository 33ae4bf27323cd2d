//! `akt generate`

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;

use anyhow::{Context as _, Result, ensure};
use keystore_core::{Kind, Wallet};
use zeroize::Zeroizing;

use crate::access::unlock::{Session, WalletArgs};
use crate::config::context::Context;
use crate::secrets::login::MAX_LOGIN;
use crate::system::clipboard::Clipboard;
use crate::terminal::escape::escape;
use crate::terminal::output;
use crate::terminal::usage::misuse;

const EXAMPLES: &str = "\
Examples:
  akt generate secrets.akt shop/alice --clip
  akt generate secrets.akt router --length 16 --no-symbols --force";

/// Store a new random password, and print it
#[derive(clap::Args)]
#[command(override_usage = "akt generate [OPTIONS] WALLET NAME", after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet, unless -k names it, then the name of the new value
    #[arg(value_name = "OPERAND")]
    operands: Vec<OsString>,

    /// The number of characters
    #[arg(short, long, value_name = "N", default_value_t = 24)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=4096))]
    length: u16,

    /// Use letters and digits only
    #[arg(long)]
    no_symbols: bool,

    /// Replace the password of an entry that exists; the lines after its first are kept
    #[arg(short, long)]
    force: bool,

    /// Copy the password to the clipboard, and do not print it
    #[arg(long)]
    clip: bool,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let (path, [name]) = args.wallet.split(&args.operands)? else {
        return Err(misuse("generate takes one name"));
    };
    let name = name.as_bytes();
    let clipboard = Clipboard::if_wanted(args.clip, context, args.wallet.launcher())?;
    let alphabet: Vec<u8> = (b'!'..=b'~')
        .filter(|c| !args.no_symbols || c.is_ascii_alphanumeric())
        .collect();
    let password = draw(&alphabet, args.length.into(), |bytes| {
        getrandom::fill(bytes).ok()
    })?;

    let session = Session::open(context, &args.wallet, path)?;
    let mut wallet = session.write()?;
    let old = replaced_value(&wallet, name, args.force)?;
    let first_line_end = old
        .iter()
        .position(|byte| b"\r\n".contains(byte))
        .unwrap_or(old.len());
    wallet.set(
        name,
        Zeroizing::new([&password, &old[first_line_end..]].concat()),
    )?;
    drop(wallet);
    match clipboard {
        Some(clipboard) => clipboard
            .copy(&password)
            .context("the password is stored, but not copied"),
        None => output::print_line(&password),
    }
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
