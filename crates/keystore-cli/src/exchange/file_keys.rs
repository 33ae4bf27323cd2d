//! The options that give the password and key file of another program's file.

use std::ffi::OsString;
use std::fs::File;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use keystore_password::{Error, Password, Source, StandardInput};

use super::batch::Bytes;
use crate::system::file_identity::is_same_file;
use crate::terminal::escape::escape_path;

const HEADING: &str = "The other file";
/// Any file can be a key file, and people choose photographs.
const MAX_KEY_FILE: u64 = 256 << 20;

#[derive(clap::Args)]
pub(crate) struct FileKeyArgs {
    /// Its password; other users can see it [default: ask]
    #[arg(long, value_name = "PASSWORD", allow_hyphen_values = true, help_heading = HEADING)]
    #[arg(conflicts_with_all = ["file_passfile", "file_passenv"])]
    file_password: Option<OsString>,

    /// Read its password from a private file
    #[arg(long, value_name = "FILE", conflicts_with = "file_passenv", help_heading = HEADING)]
    file_passfile: Option<PathBuf>,

    /// Read its password from the environment
    #[arg(long, value_name = "VARIABLE", help_heading = HEADING)]
    pub file_passenv: Option<OsString>,

    /// The key file of a KeePass database
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    file_key: Option<PathBuf>,
}

/// Gives the password of a file, or `None` for an empty one. Its argument says what the file is.
pub(crate) type PasswordOf<'a> = &'a dyn Fn(&str) -> Result<Option<Password>>;

pub(crate) struct FileKeys<'a> {
    pub(super) password: PasswordOf<'a>,
    /// Whether the password comes without a question.
    pub(super) has_password: bool,
    pub(super) key_file: Option<Bytes>,
    /// How many times the usual limit a key derivation may demand.
    pub(super) kdf_limit: u32,
}

impl FileKeyArgs {
    fn has_password(&self) -> bool {
        self.file_password.is_some() || self.file_passfile.is_some() || self.file_passenv.is_some()
    }

    pub(crate) fn is_given(&self) -> bool {
        self.has_password() || self.file_key.is_some()
    }

    /// The password that an option gives, or else the one that `ask` gets. `None` if it is empty.
    pub(crate) fn password(
        &self,
        what: &str,
        ask: impl FnOnce() -> Result<Password, Error>,
    ) -> Result<Option<Password>> {
        let source = (self.file_passfile.clone().map(Source::File))
            .or(self.file_passenv.clone().map(Source::Environment));
        // An empty file or variable is more likely a script's slip than a choice.
        let may_be_empty = source.is_none();
        let password = match (&self.file_password, source) {
            (Some(given), _) => Password::new(given.as_bytes()),
            (None, Some(source)) => source.read("Password", StandardInput::Reserved),
            (None, None) => ask(),
        };
        match password {
            Err(Error::Empty) if may_be_empty => Ok(None),
            Err(Error::NobodyToAsk) => bail!(
                "the {what} needs a password, and there is nobody to ask; give --file-passfile, --file-passenv or --file-password"
            ),
            other => {
                (other.map(Some)).with_context(|| format!("cannot get the password of the {what}"))
            }
        }
    }

    pub(crate) fn keys<'a>(
        &self,
        password: PasswordOf<'a>,
        kdf_limit: u32,
    ) -> Result<FileKeys<'a>> {
        let key_file = self.file_key.as_deref().map(|path| {
            read_key_file(path)
                .with_context(|| format!("cannot read the key file '{}'", escape_path(path)))
        });
        Ok(FileKeys {
            password,
            has_password: self.has_password(),
            key_file: key_file.transpose()?,
            kdf_limit,
        })
    }

    /// The next change to the wallet would lock its export for good.
    pub(crate) fn refuse_as_key(&self, wallet: &Path) -> Result<()> {
        ensure!(
            !self.file_key.iter().any(|key| is_same_file(key, wallet)),
            "the wallet changes, so it cannot be a key file; choose another file"
        );
        Ok(())
    }

    /// A database written over its own key could never be opened.
    pub(crate) fn refuse_as_target(&self, target: &Path) -> Result<()> {
        let mut own = self.file_key.iter().chain(&self.file_passfile);
        ensure!(
            !own.any(|path| is_same_file(path, target)),
            "'{}' is what unlocks the database; choose another file",
            escape_path(target)
        );
        Ok(())
    }
}

fn read_key_file(path: &Path) -> Result<Bytes> {
    let file = File::open(path)?;
    let size = file.metadata()?.len().clamp(1 << 12, MAX_KEY_FILE);
    let mut bytes = Bytes::new(Vec::with_capacity(usize::try_from(size)? + 1));
    file.take(MAX_KEY_FILE + 1).read_to_end(&mut bytes)?;
    ensure!(
        bytes.len() as u64 <= MAX_KEY_FILE,
        "it is larger than 256 MiB"
    );
    Ok(bytes)
}
