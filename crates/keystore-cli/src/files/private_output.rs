//! Output in clear, to a place that others cannot read and that is not the wallet.

use std::fs::{File, OpenOptions};
use std::io::{self, BufWriter, Write};
use std::path::Path;

use anyhow::{Context as _, Result, ensure};
use keystore_core::Wallet;
use rustix::fs::{FileType, Mode, Stat};
use zeroize::Zeroize;

use super::WalletFiles;
use super::destination::write_private_file;
use crate::terminal::escape::escape_path;
use crate::terminal::output;

/// Its buffer is wiped afterwards.
pub(crate) type Sink<'a> = BufWriter<&'a mut (dyn Write + Send)>;

pub(crate) fn to_stdout(
    wallet: &Wallet,
    write: impl Fn(&mut Sink<'_>) -> Result<()>,
) -> Result<()> {
    protect_stdout(wallet)?;
    buffered(output::Stdout, write).context("cannot export")
}

/// A file that exists is replaced only with `force`.
pub(crate) fn to_file(
    wallet: &Wallet,
    target: &Path,
    force: bool,
    write: impl Fn(&mut Sink<'_>) -> Result<()>,
) -> Result<()> {
    let failed = || format!("cannot write '{}'", escape_path(target));
    if let Ok(existing) = rustix::fs::stat(target) {
        if !FileType::from_raw_mode(existing.st_mode).is_file() {
            let device = OpenOptions::new()
                .write(true)
                .open(target)
                .with_context(failed)?;
            return buffered(device, &write).with_context(failed);
        }
        refuse_wallet(wallet, &existing)?;
        ensure!(
            force,
            "'{}' exists already; --force replaces it",
            escape_path(target)
        );
    }
    let fill = |file: &File| {
        buffered(file, &write)?;
        Ok(keystore_core::durable::sync_all(file)?)
    };
    write_private_file(target, WalletFiles::of(wallet), fill).with_context(failed)
}

fn refuse_wallet(wallet: &Wallet, target: &Stat) -> Result<()> {
    ensure!(
        !WalletFiles::of(wallet).holds(target),
        "the output is the wallet itself; choose another file"
    );
    Ok(())
}

/// The shell makes the file of `> FILE` with the user's umask.
fn protect_stdout(wallet: &Wallet) -> Result<()> {
    let file = rustix::fs::fstat(io::stdout())?;
    if FileType::from_raw_mode(file.st_mode).is_file() {
        refuse_wallet(wallet, &file)?;
        if file.st_mode & 0o077 != 0 {
            rustix::fs::fchmod(io::stdout(), Mode::RUSR | Mode::WUSR)
                .context("cannot make the output file private; use -o")?;
        }
    }
    Ok(())
}

fn buffered(mut out: impl Write + Send, write: impl Fn(&mut Sink<'_>) -> Result<()>) -> Result<()> {
    let mut out = Sink::with_capacity(1 << 16, &mut out);
    let result = write(&mut out).and_then(|()| Ok(out.flush()?));
    out.into_parts().1.unwrap_or_default().zeroize();
    result
}
