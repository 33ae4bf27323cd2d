//! gpg as the configuration and the options set it up.

use std::ffi::{OsStr, OsString};

use anyhow::{Context as _, Result};
use keystore_core::{LockedWallet, WalletKeys};
use keystore_gpg::{Error, Gpg, KeyId, PublicKey};

use super::{Opener, RecipientKey};
use crate::config::Config;
use crate::config::recent::Recent;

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

impl Opener<'_> {
    /// With the key that decrypted. Where there is a choice that key is remembered, so that gpg
    /// need not list its keys the next time.
    pub(super) fn gpg_keys(
        &self,
        wallet: &LockedWallet,
    ) -> Result<(WalletKeys, Option<KeyId>), Error> {
        let has_choice = wallet.info().gpg_records().len() > 1;
        let used = has_choice.then(|| Recent::read("gpg-keys").ok()).flatten();
        let has_worked = |id: KeyId| used.as_ref().is_some_and(|it| it.has(&id.to_string()));
        let (keys, id) = self.gpg().unlock_and_identify(wallet, has_worked)?;
        if let (Some(used), Some(id)) = (used, id) {
            let _ = used.add(&id.to_string());
        }
        Ok((keys, id))
    }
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
