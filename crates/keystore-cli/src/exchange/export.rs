//! From the wallet to a file in one of our formats.

use std::io::Write;
use std::path::Path;

use anyhow::Result;
use keystore_core::{Kind, Wallet};

use super::csv::Sheet;
use super::{FileKeys, archive, as_text, dotenv};
use crate::files::folder;
use crate::secrets::environment;
use crate::terminal::escape::escape;
use crate::terminal::report;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub(crate) enum Format {
    /// Everything, for 'akt import'
    Json,
    /// Variables, for a shell to source
    Env,
    /// Logins, for other password managers
    Csv,
    /// An encrypted KeePass database, with fields and attachments
    Kdbx,
}

impl Format {
    /// The one that a file's extension names.
    pub(crate) fn implied_by(path: &Path) -> Option<Self> {
        let (_, extension) = path.file_name()?.to_str()?.rsplit_once('.')?;
        clap::ValueEnum::from_str(extension, true).ok()
    }
}

/// Writes the entries under `prefix`. `force` lets CSV cells through that look like formulas.
pub(crate) fn write(
    wallet: &Wallet,
    prefix: &[u8],
    format: Format,
    force: bool,
    keys: &FileKeys<'_>,
    out: &mut (impl Write + Send),
) -> Result<()> {
    let entries = folder::entries_under(wallet, prefix)?;
    let (children, entries): (Vec<_>, Vec<_>) = entries
        .into_iter()
        .partition(|entry| entry.kind() == Kind::Wallet);
    let children: Vec<_> = children.iter().map(|child| escape(child.name())).collect();
    for child in &children {
        report::warning(format_args!(
            "the child wallet '{child}' is left out; export it with --child"
        ));
    }
    match format {
        Format::Json => archive::write(wallet, &entries, &children, out),
        Format::Csv => {
            let sheet = Sheet::collect(wallet, &entries)?;
            if !force {
                sheet.refuse_formulas()?;
            }
            sheet.write(out)
        }
        #[cfg(feature = "kdbx")]
        Format::Kdbx => super::keepass::write(wallet, &entries, keys, out),
        #[cfg(not(feature = "kdbx"))]
        Format::Kdbx => {
            let _ = keys;
            anyhow::bail!("this akt was built without the 'kdbx' feature; export CSV or JSON")
        }
        Format::Env => {
            for (variable, value) in environment::collect(wallet, &entries, prefix)? {
                match as_text(&value) {
                    _ if environment::shell_evaluates(&variable) => {
                        report::warning(format_args!(
                            "{variable} is left out: a shell would run code in that variable"
                        ));
                    }
                    Some(text) => out.write_all(dotenv::line(&variable, text).as_bytes())?,
                    None => report::warning(format_args!(
                        "{variable} is left out: its value is not text"
                    )),
                }
            }
            Ok(())
        }
    }
}
