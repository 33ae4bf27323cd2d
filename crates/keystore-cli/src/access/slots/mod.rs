//! What the commands that change slots share.

mod outer_key;
mod owners;
mod recipients;
mod rekey;
pub(crate) mod seen;

use std::ffi::OsString;

use anyhow::{Context as _, Result, bail, ensure};
use keystore_core::{Error, Kdf, LockedWallet, SlotChanges, SlotInfo, Wallet, limits};
use keystore_password::Source;

pub(crate) use outer_key::OuterKeyArg;
pub(crate) use owners::{find_recipient, slots_of};
pub(crate) use recipients::Recipients;
use recipients::Renewal;
pub(crate) use rekey::Planner;

use crate::access::unlock::{
    KdfArgs, LocateArg, NewPasswordArgs, Opener, Protection, RecipientKey, Session,
    is_password_slot, mention_late_gpg_slots,
};
use crate::config::context::Context;
use crate::terminal::report;
use crate::terminal::usage::misuse;

// The options that describe a slot to be written.
#[derive(clap::Args)]
pub(crate) struct NewSlotArgs {
    /// Use this recipient's GPG key in place of a new password
    #[arg(short, long, value_name = "RECIPIENT", allow_hyphen_values = true)]
    gpg: Vec<String>,

    /// The same for an age or SSH public key, a plugin's recipient, or a file of them
    #[arg(long, value_name = "RECIPIENT")]
    age: Vec<OsString>,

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
pub(crate) struct NewSlotPlan<'a> {
    recipients: Vec<RecipientKey>,
    present: Recipients<'a>,
    source: Option<Source>,
    kdf: Option<Kdf>,
    outer_key: OuterKeyArg,
}

impl NewSlotArgs {
    pub(crate) fn plan<'a>(
        &self,
        context: &Context,
        opener: &'a Opener<'a>,
    ) -> Result<NewSlotPlan<'a>> {
        let rival = (self.gpg.first().map(|_| "--gpg")).or(self.age.first().map(|_| "--age"));
        Ok(NewSlotPlan {
            source: self.password.source(&context.config, rival)?,
            kdf: self.kdf.chosen()?,
            recipients: self.locate.recipients(opener, &self.gpg, &self.age)?,
            present: Recipients::named(opener, ("--keep-gpg", &self.keep_gpg), &[])?,
            outer_key: self.outer_key,
        })
    }
}

impl NewSlotPlan<'_> {
    pub(crate) fn is_password(&self) -> bool {
        self.recipients.is_empty()
    }

    /// Writes the slots in place of `replaced`, or else in free ones, and returns the password if
    /// it is one. `slots` are those that the caller based its choice on.
    pub(crate) fn apply(
        self,
        opener: &Opener<'_>,
        session: &Session,
        slots: &[SlotInfo],
        replaced: Option<&SlotInfo>,
    ) -> Result<Option<Protection>> {
        let replaced_number = replaced.map(SlotInfo::number);
        let staying: Vec<_> = slots
            .iter()
            .filter(|slot| Some(slot.number()) != replaced_number)
            .collect();
        if !self.is_password() {
            ensure!(
                !session.is_child(),
                "a child wallet takes only passwords, not GPG keys or age recipients"
            );
            let changes = match (replaced_number, &self.recipients[..]) {
                (Some(number), [key]) => {
                    owners::refuse_duplicate(opener.gpg(), key, &staying)?;
                    SlotChanges::new().replace(number, key.slot())
                }
                (Some(_), _) => {
                    return Err(misuse(
                        "a slot takes one recipient; 'akt password-add' adds several",
                    ));
                }
                (None, keys) => additions(opener, keys, &staying)?,
            };
            return change(opener, session, slots, changes).map(|()| None);
        }

        let in_master: Vec<_> = staying
            .iter()
            .copied()
            .filter(|it| is_in_master(it))
            .collect();
        if in_master.len() == limits::SLOTS {
            let advice = in_master.iter().rfind(|it| it.gpg_record().is_some()).map(|it| {
                format!(
                    ": a password needs one of the first seven; 'akt password-set --slot {}' gives \
                     it that of a GPG recipient, whom you can then add again",
                    it.number()
                )
            });
            bail!("{}{}", Error::NoFreeSlot, advice.unwrap_or_default());
        }
        let had_password = slots.iter().any(is_password_slot);
        let outer_key = (self.outer_key).for_passwords(opener, session, had_password)?;
        let renewal = match outer_key {
            Some(_) => renew_all(&self.present, session, slots, &in_master)?,
            None => Renewal::default(),
        };
        let password = opener.new_password(self.source.as_ref(), &session.title())?;
        let kdf = self
            .kdf
            .or(replaced.and_then(lasting_kdf))
            .unwrap_or_default();
        let protection = Protection::password(password.expose(), kdf);

        let mut changes = SlotChanges::new();
        // The additions come first, to get the free slots that the user was told of.
        for kept in &renewal.kept {
            changes = match find(slots, kept.number) {
                Ok(_) => changes.renew(kept.number, kept.key.slot()),
                Err(_) => changes.add(kept.key.slot()),
            };
        }
        if let Some(key) = outer_key {
            let vacated =
                |slot: &&&SlotInfo| slot.gpg_record().is_some() && !renewal.fills(slot.number());
            for slot in in_master.iter().filter(vacated) {
                changes = changes.remove(slot.number());
            }
            changes = changes.wallet_key(key);
        }
        changes = match replaced_number {
            Some(number) => changes.replace(number, protection.slot()),
            None => changes.add(protection.slot()),
        };
        change(opener, session, slots, changes)?;
        Ok(Some(protection))
    }
}

fn is_in_master(slot: &SlotInfo) -> bool {
    usize::from(slot.number()) <= limits::SLOTS
}

/// Skips those who are in already, so that a team's file can be given again once it has grown.
fn additions<'a>(
    opener: &Opener<'_>,
    keys: &'a [RecipientKey],
    slots: &[&SlotInfo],
) -> Result<SlotChanges<'a>> {
    let (mut changes, mut present) = (SlotChanges::new(), 0);
    for key in keys {
        match owners::own_slot(opener.gpg(), key, slots) {
            Some(slot) if slot.is_lapsed() => changes = changes.replace(slot.number(), key.slot()),
            Some(_) => present += 1,
            None => changes = changes.add(key.slot()),
        }
    }
    match keys {
        [key] if present == 1 => owners::refuse_duplicate(opener.gpg(), key, slots)?,
        _ => ensure!(
            present < keys.len(),
            "each of these recipients already has a slot"
        ),
    }
    if present > 0 {
        report::tell_person(format_args!(
            "{present} of these recipients had a slot already"
        ));
    }
    Ok(changes)
}

/// A new password keeps Argon2id if the old one had it. PBKDF2 gets today's cost.
fn lasting_kdf(slot: &SlotInfo) -> Option<Kdf> {
    slot.kdf()
        .filter(|_| matches!(slot.kind(), keystore_core::SlotKind::Argon2id { .. }))
}

/// Each GPG record in the header holds the outer keys, so all are made anew when those change.
fn renew_all(
    recipients: &Recipients<'_>,
    session: &Session,
    slots: &[SlotInfo],
    staying: &[&SlotInfo],
) -> Result<Renewal> {
    recipients.check_names(session, slots)?;
    let renewal = recipients.renew(session, slots, staying);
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
    seen::note_before_change(&mut wallet)?;
    wallet.change_slots(changes)?;
    mention_late_gpg_slots(&wallet.slots(), slots);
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
    let number = text.parse().ok().filter(|number| *number > 0);
    number.ok_or("a key slot is a number from 1 to 255")
}
