//! What the commands that change slots share.

mod outer_key;
mod rekey;

use anyhow::{Context as _, Result, bail, ensure};
use keystore_core::{Kdf, LockedWallet, SlotChanges, SlotInfo, Wallet};
use keystore_gpg::{KeyId, PublicKey};
use keystore_password::Source;

pub(crate) use outer_key::OuterKeyArg;
pub(crate) use rekey::Planner;

use crate::access::unlock::{
    KdfArgs, LocateArg, NewPasswordArgs, Opener, Protection, Session, is_password_slot,
};
use crate::config::context::Context;
use crate::terminal::escape::escape;
use crate::terminal::{question, report};

// The options that describe a slot to be written.
#[derive(clap::Args)]
pub(crate) struct NewSlotArgs {
    /// Use this recipient's GPG key in place of a new password
    #[arg(short, long, value_name = "RECIPIENT", allow_hyphen_values = true)]
    gpg: Option<String>,

    #[command(flatten)]
    locate: LocateArg,

    #[command(flatten)]
    kdf: KdfArgs,

    #[command(flatten)]
    outer_key: OuterKeyArg,

    #[command(flatten)]
    password: NewPasswordArgs,
}

/// A new slot's options, checked before anyone is asked for a password.
pub(crate) struct NewSlotPlan {
    recipient: Option<PublicKey>,
    source: Option<Source>,
    kdf: Option<Kdf>,
    outer_key: OuterKeyArg,
}

impl NewSlotArgs {
    pub(crate) fn plan(&self, context: &Context, opener: &Opener<'_>) -> Result<NewSlotPlan> {
        let name = self.gpg.as_deref();
        Ok(NewSlotPlan {
            source: self
                .password
                .source(&context.config, name.map(|_| "--gpg"))?,
            kdf: self.kdf.chosen()?,
            recipient: name
                .map(|name| self.locate.recipient(opener.gpg(), name))
                .transpose()?,
            outer_key: self.outer_key,
        })
    }
}

impl NewSlotPlan {
    pub(crate) fn is_password(&self) -> bool {
        self.recipient.is_none()
    }

    /// Writes the slot in place of `replaced`, or else in a free one, and returns what opens it.
    /// `slots` are those that the caller based its choice on.
    pub(crate) fn apply(
        self,
        opener: &Opener<'_>,
        session: &Session,
        slots: &[SlotInfo],
        replaced: Option<&SlotInfo>,
    ) -> Result<Protection> {
        let replaced_number = replaced.map(SlotInfo::number);
        let staying: Vec<_> = slots
            .iter()
            .filter(|slot| Some(slot.number()) != replaced_number)
            .collect();
        let mut outer_key = None;
        let mut rewrapped = Vec::new();
        if self.is_password() {
            let staying_passwords = staying.iter().any(|slot| is_password_slot(slot));
            let had_password = staying_passwords || replaced.is_some_and(is_password_slot);
            outer_key = self
                .outer_key
                .for_passwords(opener, session, had_password)?;
        }
        if outer_key.is_some() {
            rewrapped = recipients_of(opener, &staying)?;
        }
        let protection = match self.recipient {
            Some(key) => {
                refuse_duplicate(session, &key, &staying)?;
                Protection::Recipient(key)
            }
            None => {
                let password = opener.new_password(self.source.as_ref(), &session.title())?;
                let kdf = self
                    .kdf
                    .or(replaced.and_then(lasting_kdf))
                    .unwrap_or_default();
                Protection::password(password.expose(), kdf)
            }
        };

        let mut changes = match replaced_number {
            Some(number) => SlotChanges::new().replace(number, protection.slot()),
            None => SlotChanges::new().add(protection.slot()),
        };
        if let Some(key) = outer_key {
            changes = changes.wallet_key(key);
        }
        for (number, recipient) in &rewrapped {
            changes = changes.replace(*number, recipient.slot());
        }
        change(opener, session, slots, changes)?;
        Ok(protection)
    }
}

/// A new password keeps Argon2id if the old one had it. PBKDF2 gets today's cost.
fn lasting_kdf(slot: &SlotInfo) -> Option<Kdf> {
    slot.kdf()
        .filter(|_| matches!(slot.kind(), keystore_core::SlotKind::Argon2id { .. }))
}

fn refuse_duplicate(session: &Session, key: &PublicKey, slots: &[&SlotInfo]) -> Result<()> {
    ensure!(
        !session.is_child(),
        "a child wallet takes only passwords, not GPG keys"
    );
    let has_key = |slot: &&&SlotInfo| {
        slot.gpg_record()
            .and_then(KeyId::of)
            .is_some_and(|id| key.has(id))
    };
    match slots.iter().find(has_key).map(|slot| slot.number()) {
        Some(number) => bail!(
            "the GPG key {key} already has slot {number}; \
             'akt password-set --slot {number} --gpg …' renews it"
        ),
        None => Ok(()),
    }
}

/// Each GPG record holds the outer keys, so all are made anew when those change.
fn recipients_of(opener: &Opener<'_>, slots: &[&SlotInfo]) -> Result<Vec<(u8, Protection)>> {
    let mut recipients = Vec::new();
    for slot in slots {
        let (number, Some(record)) = (slot.number(), slot.gpg_record()) else {
            continue;
        };
        let key = opener.gpg().recipient_of(record).with_context(|| {
            format!("for a password to open this wallet, slot {number} must be encrypted again (or removed)")
        })?;
        report::tell_person(format_args!("encrypting slot {number} again to {key}"));
        recipients.push((number, Protection::Recipient(key)));
    }
    confirm_recipients(&recipients)?;
    Ok(recipients)
}

/// The header names the recipients, and whoever can write the file can put their own key there.
fn confirm_recipients(slots: &[(u8, Protection)]) -> Result<()> {
    let has_recipient = slots
        .iter()
        .any(|(_, it)| matches!(it, Protection::Recipient(_)));
    ensure!(
        !has_recipient
            || !question::has_person()
            || question::confirm("Should all of these be able to open the wallet?")?,
        "nothing was changed; 'akt password-remove --slot NUMBER' removes a recipient"
    );
    Ok(())
}

pub(crate) fn find(slots: &[SlotInfo], number: u8) -> Result<&SlotInfo> {
    let slot = slots.iter().find(|slot| slot.number() == number);
    slot.with_context(|| format!("key slot {number} is not in use; 'akt info' lists the slots"))
}

pub(crate) fn find_recipient<'a>(
    opener: &Opener<'_>,
    slots: &'a [SlotInfo],
    name: &str,
) -> Result<&'a SlotInfo> {
    let ids = opener.gpg().key_ids(name)?;
    let is_theirs = |slot: &&SlotInfo| {
        slot.gpg_record()
            .and_then(KeyId::of)
            .is_some_and(|id| ids.contains(&id))
    };
    let name = escape(name);
    match slots.iter().filter(is_theirs).collect::<Vec<_>>()[..] {
        [slot] => Ok(slot),
        [] => bail!("'{name}' is not a recipient of this wallet; 'akt info' lists them"),
        _ => bail!("'{name}' is ambiguous: it matches several slots; choose one with --slot"),
    }
}

/// Applies `changes`, which were worked out from `slots` while no lock was held.
pub(crate) fn change(
    opener: &Opener<'_>,
    session: &Session,
    slots: &[SlotInfo],
    changes: SlotChanges<'_>,
) -> Result<()> {
    let mut wallet = session.write()?;
    require_unchanged(&wallet, slots)?;
    wallet.change_slots(changes)?;
    let changed = wallet.locked();
    opener.finish_key_change(session, wallet);
    warn_if_password_lives_on(session, &changed);
    Ok(())
}

/// Nothing stops a password from being added twice, and its owner believes that it is gone.
fn warn_if_password_lives_on(session: &Session, changed: &LockedWallet) {
    let gone = session.keys().slot();
    let has_others = |slots: Vec<SlotInfo>| {
        slots
            .iter()
            .any(|slot| slot.number() != gone && is_password_slot(slot))
    };
    if let Some(password) = session.password()
        && !changed.accepts(session.keys())
        && changed.slots().is_ok_and(has_others)
        && let Ok(keys) = changed.derive_keys(password)
        && keys.slot() != gone
    {
        report::warning(format_args!(
            "the old password still opens slot {}; remove that too",
            keys.slot()
        ));
    }
}

fn require_unchanged(wallet: &Wallet, slots: &[SlotInfo]) -> Result<()> {
    ensure!(
        wallet.slots() == slots,
        "another command has changed the wallet's slots meanwhile; nothing was done, so try again"
    );
    Ok(())
}

pub(crate) fn parse_number(text: &str) -> Result<u8, &'static str> {
    let number = text
        .parse()
        .ok()
        .filter(|number| (1..=keystore_core::limits::SLOTS).contains(&usize::from(*number)));
    number.ok_or("a key slot is a number from 1 to 7")
}
