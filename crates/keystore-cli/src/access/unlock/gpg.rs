//! gpg as the configuration and the options set it up.

use std::ffi::{OsStr, OsString};

use anyhow::{Context as _, Result};
use keystore_gpg::{Error, Gpg, PublicKey};

use super::{Opener, RecipientKey};
use crate::config::Config;

pub(super) fn configured(config: &Config) -> Result<Gpg> {
    type Setter = fn(Gpg, &str) -> keystore_gpg::Result<Gpg>;
    let setters: [(&str, Setter); 3] = [
        ("gpg-encrypt", Gpg::encrypt_command),
        ("gpg-decrypt", Gpg::decrypt_command),
        ("gpg-list-keys", Gpg::list_command),
    ];
    setters
        .into_iter()
        .try_fold(Gpg::new(), |gpg, (name, set)| match config.text(name) {
            Some(line) => set(gpg, line).with_context(|| format!("cannot use the setting {name}")),
            None => Ok(gpg),
        })
}

#[derive(Clone, Copy, clap::Args)]
pub(crate) struct LocateArg {
    /// Let gpg fetch a recipient's key, by mail address, from a Web Key Directory
    #[arg(long, requires = "gpg")]
    gpg_locate: bool,
}

impl LocateArg {
    /// The keys that `--gpg` and `--age` name, each once.
    pub(crate) fn recipients(
        self,
        opener: &Opener<'_>,
        gpg: &[impl AsRef<OsStr>],
        age: &[OsString],
    ) -> Result<Vec<RecipientKey>> {
        let mut keys = Vec::new();
        for name in gpg {
            let name = name.as_ref().to_str();
            let key = self.recipient(
                opener.gpg(),
                name.context("a GPG recipient must be UTF-8 text")?,
            )?;
            if !keys.contains(&key) {
                keys.push(key);
            }
        }
        let age = opener.age_keys(age)?.into_iter().map(RecipientKey::Age);
        Ok(keys.into_iter().map(RecipientKey::Gpg).chain(age).collect())
    }

    /// The one key that the user means by `name`.
    fn recipient(self, gpg: &Gpg, name: &str) -> Result<PublicKey> {
        match gpg.clone().locate(self.gpg_locate).recipient(name) {
            Err(error @ Error::NotFound(_)) if !self.gpg_locate && name.contains('@') => {
                anyhow::bail!("{error}, or let gpg look it up with --gpg-locate")
            }
            found => Ok(found?),
        }
    }
}
