//! The order in which ways to unlock a wallet are tried.

use std::cell::{OnceCell, RefCell};
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, bail};
use keystore_core::{Error, OpenOptions, SlotInfo, WalletKey};
use keystore_gpg::Gpg;
use keystore_password::age::{Age, Identity};
use keystore_password::{Password, Prompt, Source, StandardInput};
use zeroize::Zeroizing;

use super::agent_cache::Cache;
use super::key_files::{named_key_path, read_wallet_key};
use super::session::Place;
use super::{Opened, Session, SlotRow, WalletArgs, age, gpg, is_password_slot, waiting};
use crate::access::keyring;
use crate::config::context::Context;
use crate::terminal::report;

/// Unlocks wallets as the options say. It remembers the passwords that it gets, so a second
/// wallet that shares one is opened without asking again.
pub(crate) struct Opener<'a> {
    pub(super) context: &'a Context,
    pub(super) args: &'a WalletArgs,
    pub(super) source: Option<Source>,
    pub(super) input: StandardInput,
    pub(super) cache: Cache,
    pub(super) child_passwords: OnceCell<Vec<Password>>,
    pub(super) visits_children: bool,
    pub(super) known: RefCell<Vec<Password>>,
    pub(super) age: Age,
    pub(super) identity: OnceCell<Identity>,
    tolerant: bool,
    gpg: Gpg,
}

impl<'a> Opener<'a> {
    pub(crate) fn new(context: &'a Context, args: &'a WalletArgs) -> Result<Self> {
        let config = &context.config;
        Ok(Self {
            context,
            args,
            source: args
                .password
                .source(config, args.passkeyring.then_some("--passkeyring"))?,
            input: StandardInput::Free,
            cache: Cache::new(config, args),
            child_passwords: OnceCell::new(),
            visits_children: false,
            known: RefCell::default(),
            age: age::configured(config, args),
            identity: OnceCell::new(),
            tolerant: false,
            gpg: args
                .password_variables()
                .fold(gpg::configured(config)?, Gpg::without_variable),
        })
    }

    /// Says whether standard input carries data. If so, a password is asked for on the terminal,
    /// and is the first line only when there is none: so open first, and read the data after.
    pub(crate) fn stdin_is_data(mut self, is_data: bool) -> Self {
        self.input = if is_data {
            StandardInput::Reserved
        } else {
            StandardInput::Free
        };
        self
    }

    /// Opens wallets past their damage, for reading only.
    pub(crate) fn tolerant(mut self) -> Self {
        self.tolerant = true;
        self.visiting_children()
    }

    /// For commands that go into every child, and so take child passwords without `--child`.
    pub(crate) fn visiting_children(mut self) -> Self {
        self.visits_children = true;
        self
    }

    /// Insists on a password or a recipient's key for the wallet, whatever the agent holds.
    pub(crate) fn needing_credential(mut self) -> Self {
        self.cache.need_credential();
        self
    }

    /// Unlocks the wallet, or the child that `--child` names, asking if need be.
    pub(crate) fn open(&self, path: &Path) -> Result<Session> {
        let root = self.unlock(&self.find(path)?)?;
        Opened::note(self, &root);
        self.descend(root)
    }

    /// Like [`open`](Self::open), but `None` where the wallet's password would be asked for.
    pub(crate) fn open_if_offered(&self, path: &Path) -> Result<Option<Session>> {
        let args = self.args;
        let is_told = args.offers_password() || args.identity.is_some();
        if is_told || args.pinentry.is_some() || !args.children.is_empty() {
            return self.open(path).map(Some);
        }
        let place = self.find(path)?;
        Ok(self.cache.recall(&place).or_else(|| {
            let stays = |error: &anyhow::Error| log::info!("the wallet stays locked: {error}");
            (self.as_recipient(&place)).find_map(|attempt| attempt.inspect_err(stays).ok())
        }))
    }

    /// The wallet's password, as it opens a slot, whatever gpg or the agent could do.
    pub(crate) fn checked_password(&self, path: &Path) -> Result<Zeroizing<Vec<u8>>> {
        let place = self.find(path)?;
        self.require_password_slot(&place)?;
        let offered = self.args.offers_password();
        let session = if offered {
            self.unlock_as_told(&place)?
        } else {
            self.ask(&place)?
        };
        session.password.ok_or_else(|| wrong_password(&place))
    }

    /// Whether no option gives the password.
    pub(crate) fn may_ask(&self) -> bool {
        !self.args.offers_password()
    }

    /// Whether a wallet that another tool wrote last is refused.
    pub(crate) fn is_strict(&self) -> bool {
        self.context.config.flag("strict")
    }

    pub(crate) fn gpg(&self) -> &Gpg {
        &self.gpg
    }

    pub(crate) fn slot_row(&self, slot: &SlotInfo) -> SlotRow {
        SlotRow::new(slot, &self.gpg)
    }

    pub(crate) fn prompt(&self) -> Prompt {
        let configured = self.context.config.path("pinentry-program");
        match (&self.args.pinentry, configured) {
            (Some(given), configured) => Prompt::pinentry(
                given
                    .clone()
                    .or(configured)
                    .unwrap_or_else(|| "pinentry".into()),
            ),
            (None, Some(program)) => Prompt::new(self.input).preferring_pinentry(program),
            (None, None) => Prompt::new(self.input),
        }
    }

    /// The outer keys from `--wallet-key` or `--wallet-key-file`.
    pub(crate) fn wallet_key(&self) -> Result<Option<WalletKey>> {
        self.wallet_key_path()?
            .map(|path| read_wallet_key(&path))
            .transpose()
    }

    pub(super) fn wallet_key_path(&self) -> Result<Option<PathBuf>> {
        match &self.args.wallet_key {
            Some(name) => named_key_path(&self.context.config, name).map(Some),
            None => Ok(self.args.wallet_key_file.clone()),
        }
    }

    /// What holds for any wallet, old or new.
    pub(super) fn common_options(&self) -> Result<OpenOptions> {
        let options = OpenOptions::new()
            .threads(self.context.threads)
            .zero_fill(self.context.zero_fill)
            .kdf_limit(self.args.kdf_limit.unwrap_or(1));
        Ok(match self.wallet_key()? {
            Some(key) => options.wallet_key(key),
            None => options,
        })
    }

    pub(super) fn options(&self) -> Result<OpenOptions> {
        Ok(match &self.args.data_path {
            Some(directory) => self.common_options()?.data_dir(directory),
            None => self.common_options()?,
        })
    }

    pub(super) fn find(&self, path: &Path) -> Result<Place> {
        let options = self
            .options()?
            .read_only(true)
            .strict(self.is_strict())
            .tolerate_damage(self.tolerant);
        let locked = waiting::to_read(path, |timeout, is_mounted| {
            options
                .clone()
                .lock_timeout(timeout)
                .beside_writer(is_mounted)
                .open(path)
        })?;
        Ok(Place {
            path: path.to_owned(),
            children: Vec::new(),
            mentions_condition: !self.tolerant,
            locked,
        })
    }

    pub(super) fn unlock(&self, place: &Place) -> Result<Session> {
        let offered = self.args.offers_password();
        if !offered
            && self.args.identity.is_none()
            && let Some(session) = self.cache.recall(place)
        {
            return Ok(session);
        }
        let session = if offered {
            self.unlock_as_told(place)?
        } else {
            self.unlock_unaided(place)?
        };
        self.cache.offer(&session)?;
        Ok(session)
    }

    pub(super) fn unlock_as_told(&self, place: &Place) -> Result<Session> {
        self.require_password_slot(place)?;
        if self.args.passkeyring {
            let password = keyring::password(&place.path)?;
            return place.try_password(&password)?.ok_or_else(|| {
                anyhow::anyhow!(
                    "{}; renew it with 'akt keyring store'",
                    wrong_password(place)
                )
            });
        }
        let is_first_wallet = self.known.borrow().is_empty();
        if is_first_wallet && let Some(source) = &self.source {
            let password = source
                .read(&question(place), self.input)
                .context(INVALID_PASSWORD)?;
            self.known.borrow_mut().push(password);
        }
        match self.try_known(place)? {
            Some(session) => Ok(session),
            None if is_first_wallet => Err(wrong_password(place)),
            None => self
                .unlock_unaided(place)
                .with_context(|| wrong_password(place).to_string()),
        }
    }

    pub(super) fn unlock_unaided(&self, place: &Place) -> Result<Session> {
        let info = place.locked.info();
        if info.misses_recipients() {
            report::note(format_args!(
                "the recipients of {} past slot 7 are locked out, as after a change by akt 0.1; \
                 whoever can still open it lets them in again with 'akt verify --repair'",
                place.title()
            ));
        } else if self.args.identity.is_some() && info.age_records().is_empty() {
            report::note(format_args!(
                "{} has no age recipient; if it had some until akt 0.1 changed it, \
                 whoever can still open it brings them back with 'akt verify --repair'",
                place.title()
            ));
        }
        let mut failure = None;
        for attempt in self.as_recipient(place) {
            match attempt {
                Ok(session) => return Ok(session),
                Err(error) => failure.replace(error).into_iter().for_each(report::note),
            }
        }
        let is_final = self.args.identity.is_some() && !info.age_records().is_empty();
        match failure {
            Some(error) if !is_final && self.require_password_slot(place).is_ok() => {
                report::note(format_args!("{error}; a password also opens this wallet"));
            }
            Some(error) if error.to_string().starts_with(INVALID_PASSWORD) => return Err(error),
            Some(error) => return Err(error).context(INVALID_PASSWORD),
            None => self.require_password_slot(place)?,
        }
        if !self.args.offers_password()
            && let Some(session) = self.try_known(place)?
        {
            return Ok(session);
        }
        self.ask(place)
    }

    /// Tries age and then gpg, as far as it is followed. An identity from the option stands alone.
    pub(super) fn as_recipient(&self, place: &Place) -> impl Iterator<Item = Result<Session>> {
        let with_age = self.unlock_with_age(place);
        let is_alone = with_age.is_some() && self.args.identity.is_some();
        let with_gpg = std::iter::once_with(|| self.unlock_with_gpg(place));
        with_age
            .into_iter()
            .chain(with_gpg.take(usize::from(!is_alone)).flatten())
    }

    /// `None` if the wallet has no GPG record.
    fn unlock_with_gpg(&self, place: &Place) -> Option<Result<Session>> {
        if place.locked.info().gpg_records().is_empty() {
            return None;
        }
        let unlocked = self.gpg_keys(&place.locked);
        Some(unlocked.map_err(Into::into).map(|(keys, gpg_key)| Session {
            gpg_key,
            ..place.with_keys(keys, None)
        }))
    }

    /// Nobody should type a password that cannot work.
    fn require_password_slot(&self, place: &Place) -> Result<()> {
        let has_records = !place.locked.info().gpg_records().is_empty();
        let has_age = !place.locked.is_child() && !place.locked.info().age_records().is_empty();
        let advice = match place.locked.slots() {
            Ok(slots) if slots.iter().any(is_password_slot) => return Ok(()),
            Ok(_) if has_age => "it has no password; give --identity FILE, and no password option",
            Err(Error::WalletKeyNeeded) if has_age => {
                "it opens with --identity FILE and no password option, or needs --wallet-key-file"
            }
            Ok(_) if has_records => "it opens only through gpg; give no password option",
            Ok(_) => "it has no password slot left",
            Err(Error::WalletKeyNeeded) if has_records => {
                "it opens through gpg, with no password option, or needs --wallet-key-file"
            }
            Err(Error::WalletKeyNeeded) if self.wallet_key_path()?.is_some() => {
                "the wallet key is not this wallet's, or its master block is damaged"
            }
            Err(Error::WalletKeyNeeded) => {
                "it needs --wallet-key-file or --wallet-key, or its master block is damaged"
            }
            Err(error) => return Err(error.into()),
        };
        bail!("{INVALID_PASSWORD} {}: {advice}", place.title())
    }

    pub(super) fn try_known(&self, place: &Place) -> Result<Option<Session>> {
        let known = self.known.borrow();
        known
            .iter()
            .find_map(|password| place.try_password(password).transpose())
            .transpose()
    }

    pub(super) fn ask(&self, place: &Place) -> Result<Session> {
        let mut prompt = self.prompt().or_terminal();
        let mut answer = Some(prompt.ask(&question(place)).map_err(suggest_options)?);
        while let Some(password) = answer {
            if let Some(session) = place.try_password(&password)? {
                self.known.borrow_mut().push(password);
                return Ok(session);
            }
            answer = prompt.ask_again(&question(place))?;
        }
        Err(wrong_password(place))
    }
}

/// Scripts for the Ada tool look for this after any failure to get or use a credential.
pub(super) const INVALID_PASSWORD: &str = "invalid password to unlock the keystore file";

fn question(place: &Place) -> String {
    format!("Enter password for {}", place.title())
}

pub(super) fn wrong_password(place: &Place) -> anyhow::Error {
    anyhow::anyhow!("{INVALID_PASSWORD}: it opens no slot of {}", place.title())
}

pub(super) fn suggest_options(error: keystore_password::Error) -> anyhow::Error {
    match error {
        keystore_password::Error::NobodyToAsk => {
            anyhow::anyhow!("{error}; give one of the password options that --help lists")
        }
        error => error.into(),
    }
}
