//! Making wallets, and getting the passwords for new slots.

use std::path::Path;

use anyhow::{Context as _, Result, bail, ensure};
use keystore_core::{Error, Kdf, NewSlot, NewWallet, OpenOptions, SlotInfo, SlotKind};
use keystore_gpg::PublicKey;
use keystore_password::{Password, Source};
use zeroize::Zeroizing;

use super::opener::{INVALID_PASSWORD, suggest_options};
use super::session::Place;
use super::{KdfArgs, Opener, RecipientKey, Session, read_or_generate_wallet_key, waiting};
use crate::terminal::escape::escape_path;

/// The number of data files when `-d` is given without `--split`.
const USUAL_DATA_FILES: u32 = 10;

// The options of a command that can make the wallet it writes to.
#[derive(clap::Args)]
pub(crate) struct CreateArgs {
    /// Make the wallet if it does not exist
    #[arg(long)]
    create: bool,

    #[command(flatten)]
    kdf: KdfArgs,
}

/// What a new slot is opened with.
pub(crate) enum Protection {
    Password(Zeroizing<Vec<u8>>, Kdf),
    Recipient(RecipientKey),
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Layout {
    pub data_files: Option<u32>,
    /// Whether the new wallet may take the place of an existing file.
    pub replace: bool,
}

impl Protection {
    pub(crate) fn password(password: &[u8], kdf: Kdf) -> Self {
        Self::Password(Zeroizing::new(password.to_vec()), kdf)
    }

    pub(crate) fn slot(&self) -> NewSlot<'_> {
        match self {
            Self::Password(password, kdf) => NewSlot::password(password, *kdf),
            Self::Recipient(key) => key.slot(),
        }
    }

    fn spelling(&self) -> Option<&[u8]> {
        match self {
            Self::Password(password, _) => Some(password),
            Self::Recipient(_) => None,
        }
    }
}

impl Opener<'_> {
    /// [`open`](Self::open), after making the wallet if `--create` asks for that.
    pub(crate) fn open_or_create(&self, path: &Path, args: &CreateArgs) -> Result<Session> {
        let kdf = args.kdf.chosen()?.unwrap_or_default();
        if !args.create || path.exists() {
            return self.open(path);
        }
        let password = self.first_password(path)?;
        let protection = [Protection::password(password.expose(), kdf)];
        match self.create(path, &protection, Layout::default()) {
            // Another command got there first.
            Err(error) if matches!(error.downcast_ref(), Some(Error::WalletExists { .. })) => {
                let place = self.find(path)?;
                place
                    .try_password(&password)?
                    .ok_or_else(|| super::opener::wrong_password(&place))
            }
            created => created,
        }
    }

    /// The password for a wallet that is about to be made, from the usual options or a prompt.
    pub(crate) fn first_password(&self, path: &Path) -> Result<Password> {
        self.refuse_children()?;
        ensure!(
            !self.args.passkeyring,
            "the keyring has no password for a wallet that does not exist yet; \
             create it first, then run 'akt keyring store'"
        );
        let password = self.new_password(self.source.as_ref(), &format!("'{}'", escape_path(path)));
        match self.source {
            Some(_) => password.context(INVALID_PASSWORD),
            None => password,
        }
    }

    /// A password for a new slot of `what`. Without a source, a person types it twice.
    pub(crate) fn new_password(&self, source: Option<&Source>, what: &str) -> Result<Password> {
        let question = format!("New password for {what}");
        match source {
            Some(source) => Ok(source.read(&question, self.input)?),
            None => self
                .prompt()
                .or_terminal()
                .ask_new(&question)
                .map_err(suggest_options),
        }
    }

    /// Makes a wallet with one slot for each protection.
    pub(crate) fn create(
        &self,
        path: &Path,
        slots: &[Protection],
        layout: Layout,
    ) -> Result<Session> {
        self.refuse_children()?;
        if let Some(key_file) = &self.args.wallet_key_file {
            read_or_generate_wallet_key(key_file)?;
        }
        self.args.refuse_as_target(path)?;
        self.require_identity_among(slots)?;
        let implied = self.args.data_path.as_ref().map(|_| USUAL_DATA_FILES);
        let layout = Layout {
            data_files: layout.data_files.or(implied),
            ..layout
        };
        let session = create(&self.options()?, path, slots, layout)?;
        self.cache.offer(&session)?;
        Ok(session)
    }

    /// Makes a wallet of one file that opens with `password` or `recipient`, or else as `model`
    /// was opened.
    pub(crate) fn create_like(
        &self,
        model: &Session,
        path: &Path,
        password: Option<&Source>,
        recipient: Option<RecipientKey>,
    ) -> Result<Session> {
        let what = format!("'{}'", escape_path(path));
        let protection = match (password, recipient) {
            (Some(_), _) => {
                Protection::password(self.new_password(password, &what)?.expose(), Kdf::default())
            }
            (None, Some(key)) => Protection::Recipient(key),
            (None, None) => self.protection_like(model, &what)?,
        };
        create(
            &self.common_options()?,
            path,
            &[protection],
            Layout::default(),
        )
    }

    /// Adds a child to `parent` that opens as `model` was opened.
    pub(crate) fn add_child_like(
        &self,
        model: &Session,
        parent: &Session,
        name: &[u8],
    ) -> Result<Session> {
        let protection = self.protection_like(model, &format!("the copy of {}", model.title()))?;
        let Some(password) = protection.spelling() else {
            bail!("a child wallet needs a password")
        };
        parent.add_child(name, &protection)?;
        let place = parent.child_place(name)?;
        Ok(place.with_keys(place.locked.derive_keys(password)?, Some(password)))
    }

    /// The agent keeps no password, so after it a new one is asked for.
    fn protection_like(&self, model: &Session, what: &str) -> Result<Protection> {
        let slot = model
            .slots()?
            .into_iter()
            .find(|slot| slot.number() == model.keys.slot());
        // The check that gave the keys covers the name.
        if let Some(record) = slot.as_ref().and_then(SlotInfo::age_record) {
            return Ok(Protection::Recipient(RecipientKey::Age(
                self.age_key_of(record)?,
            )));
        }
        if let Some(slot) = slot.as_ref().filter(|slot| slot.kind() == SlotKind::Gpg) {
            let advice = "name a GPG key for it with --gpg, or give it a password with --new-password or another --new-... option";
            return match self.key_that_opened(model, slot) {
                Ok(key) => Ok(Protection::Recipient(RecipientKey::Gpg(key))),
                Err(error) => bail!("{error}; {advice}"),
            };
        }
        let kdf = slot.as_ref().and_then(SlotInfo::kdf).unwrap_or_default();
        Ok(match model.password() {
            Some(password) => Protection::password(password, kdf),
            None => Protection::password(self.new_password(None, what)?.expose(), kdf),
        })
    }

    /// Never a key that only the header names, since whoever can write the file can put one there.
    fn key_that_opened(&self, session: &Session, slot: &SlotInfo) -> Result<PublicKey> {
        let gpg = self.gpg();
        let id = match (session.gpg_key, slot.gpg_record()) {
            (Some(id), _) => Some(id),
            (None, Some(record)) if slot.is_authenticated() => return Ok(gpg.recipient_of(record)?),
            // The agent does not remember which key decrypted.
            (None, _) => self.gpg_keys(&session.place.locked)?.1,
        };
        let id = id.context(
            "the gpg-decrypt command did not say which key it used, and the record is not authenticated",
        )?;
        Ok(gpg.recipient_with(id)?)
    }

    fn refuse_children(&self) -> Result<()> {
        let is_root = self.args.children.is_empty();
        ensure!(
            is_root,
            "a new wallet has no child to go into; make one with 'akt wallet-add'"
        );
        Ok(())
    }
}

impl Session {
    pub(crate) fn add_child(&self, name: &[u8], protection: &Protection) -> Result<()> {
        let mut transaction = self.write()?.into_transaction()?;
        transaction.add_child(name, protection.slot())?;
        Ok(transaction.commit()?)
    }
}

fn create(
    options: &OpenOptions,
    path: &Path,
    slots: &[Protection],
    layout: Layout,
) -> Result<Session> {
    let (first, others) = slots
        .split_first()
        .context("a wallet needs at least one slot")?;
    let new = || {
        let new = NewWallet::new(first.slot()).data_files(layout.data_files.unwrap_or(0));
        others
            .iter()
            .map(Protection::slot)
            .fold(new, NewWallet::slot)
    };
    let wallet = if layout.replace {
        let replace = |timeout| {
            options
                .clone()
                .lock_timeout(timeout)
                .create(path, new().replace(true))
        };
        waiting::for_lock(path, replace)?
    } else {
        options.create(path, new())?
    };
    super::mention_late_gpg_slots(&wallet.slots(), &[]);
    let place = Place {
        path: path.to_owned(),
        children: Vec::new(),
        mentions_condition: true,
        locked: wallet.locked(),
    };
    Ok(place.with_keys(wallet.keys().clone(), first.spelling()))
}
