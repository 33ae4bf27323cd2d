//! What the commands that change slots share.

mod outer_key;
mod owners;
mod recipients;
mod rekey;

use anyhow::{Context as _, Result, ensure};
use keystore_core::{Kdf, LockedWallet, NewSlot, SlotChanges, SlotInfo, Wallet};
use keystore_gpg::PublicKey;
use keystore_password::Source;

pub(crate) use outer_key::OuterKeyArg;
pub(crate) use owners::find_recipient;
pub(crate) use recipients::Recipients;
use recipients::Renewal;
pub(crate) use rekey::Planner;

use crate::access::unlock::{
    KdfArgs, LocateArg, NewPasswordArgs, Opener, Protection, Session, is_password_slot,
};
use crate::config::context::Context;
use crate::terminal::report;

// The options that describe a slot to be written.
#[derive(clap::Args)]
pub(crate) struct NewSlotArgs {
    /// Use this recipient's GPG key in place of a new password
    #[arg(short, long, value_name = "RECIPIENT", allow_hyphen_values = true)]
    gpg: Option<String>,

    /// Vouch for a present GPG recipient, where a new password has its slot encrypted again
    #[arg(long, value_name = "RECIPIENT", allow_hyphen_values = true)]
    keep_gpg: Vec<String>,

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
    present: Recipients,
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
            present: Recipients::named(opener, "--keep-gpg", &self.keep_gpg)?,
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
        let mut renewal = Renewal::default();
        if self.is_password() {
            let staying_passwords = staying.iter().any(|slot| is_password_slot(slot));
            let had_password = staying_passwords || replaced.is_some_and(is_password_slot);
            outer_key = self
                .outer_key
                .for_passwords(opener, session, had_password)?;
        }
        if outer_key.is_some() {
            renewal = renew_all(&self.present, session, slots, replaced_number)?;
        }
        let protection = match self.recipient {
            Some(key) => {
                ensure!(
                    !session.is_child(),
                    "a child wallet takes only passwords, not GPG keys"
                );
                owners::refuse_duplicate(opener.gpg(), &key, &staying)?;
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

        let mut changes = SlotChanges::new();
        // The additions come first, to get the free slots that the user was told of.
        for kept in &renewal.kept {
            let slot = NewSlot::recipient(&kept.key);
            changes = match find(slots, kept.number) {
                Ok(_) => changes.renew(kept.number, slot),
                Err(_) => changes.add(slot),
            };
        }
        if let Some(key) = outer_key {
            let vacated =
                |slot: &&&SlotInfo| slot.gpg_record().is_some() && !renewal.fills(slot.number());
            for slot in staying.iter().filter(vacated) {
                changes = changes.remove(slot.number());
            }
            changes = changes.wallet_key(key);
        }
        changes = match replaced_number {
            Some(number) => changes.replace(number, protection.slot()),
            None => changes.add(protection.slot()),
        };
        change(opener, session, slots, changes)?;
        Ok(protection)
    }
}

/// A new password keeps Argon2id if the old one had it. PBKDF2 gets today's cost.
fn lasting_kdf(slot: &SlotInfo) -> Option<Kdf> {
    slot.kdf()
        .filter(|_| matches!(slot.kind(), keystore_core::SlotKind::Argon2id { .. }))
}

/// Each GPG record holds the outer keys, so all are made anew when those change.
fn renew_all(
    recipients: &Recipients,
    session: &Session,
    slots: &[SlotInfo],
    replaced: Option<u8>,
) -> Result<Renewal> {
    recipients.check_names(session, slots)?;
    let renewal = recipients.renew(session, slots, replaced);
    let lost: Vec<_> = (renewal.lost.iter())
        .map(|lost| format!("slot {}: {}", lost.number, lost.reason))
        .collect();
    ensure!(
        lost.is_empty(),
        "nothing was changed: for a password to open this wallet, each GPG slot must be encrypted \
         again:\n  {}\n'akt password-remove --slot NUMBER' removes a slot, and \
         'akt password-set --slot NUMBER --gpg RECIPIENT' gives it to one key",
        lost.join("\n  ")
    );
    renewal.confirm(report::tell_person)?;
    Ok(renewal)
}

pub(crate) fn find(slots: &[SlotInfo], number: u8) -> Result<&SlotInfo> {
    let slot = slots.iter().find(|slot| slot.number() == number);
    slot.with_context(|| format!("key slot {number} is not in use; 'akt info' lists the slots"))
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
