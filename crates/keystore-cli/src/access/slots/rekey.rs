//! Gathering, before any lock is taken, all that it takes to give a wallet new keys.

use anyhow::{Result, bail, ensure};
use keystore_core::{Kdf, Rekey, SlotInfo, WalletKey, WalletKeys};
use keystore_password::Password;

use super::{OuterKeyArg, Recipients, Renewal, require_unchanged, seen};
use crate::access::unlock::{Opener, Protection, Session, child_names, is_password_slot};
use crate::terminal::escape::escape;
use crate::terminal::progress::Progress;
use crate::terminal::report;

pub(crate) struct Planner<'a> {
    opener: &'a Opener<'a>,
    /// Each with whether it has opened a slot.
    other_passwords: Vec<(Password, bool)>,
    recipients: Recipients<'a>,
    /// For every password slot, in place of its own cost.
    kdf: Option<Kdf>,
    force: bool,
    /// What cannot be carried over, a line each.
    omissions: Vec<String>,
}

/// One wallet or child, with what opens each slot that stays.
pub(crate) struct Plan {
    session: Session,
    found: Vec<SlotInfo>,
    passwords: Vec<(u8, Protection)>,
    recipients: Renewal,
    children: Vec<(Vec<u8>, Plan)>,
}

impl<'a> Planner<'a> {
    pub(crate) fn new(
        opener: &'a Opener<'a>,
        other_passwords: Vec<Password>,
        recipients: Recipients<'a>,
        kdf: Option<Kdf>,
        force: bool,
    ) -> Self {
        let other_passwords = other_passwords
            .into_iter()
            .map(|password| (password, false))
            .collect();
        Self {
            opener,
            other_passwords,
            recipients,
            kdf,
            force,
            omissions: Vec::new(),
        }
    }

    /// Asks for what is missing. Unless `force` is set, anything that is still missing is an error.
    pub(crate) fn plan(mut self, session: Session) -> Result<Plan> {
        self.recipients.check_names(&session, &session.slots()?)?;
        let plan = self.plan_wallet(session)?;
        // With --force, a slip in one would otherwise cost its slot.
        ensure!(
            self.other_passwords.iter().all(|(_, is_right)| *is_right),
            "{}: one of the other passwords opens no slot",
            keystore_core::Error::WrongPassword
        );
        if !self.force && !self.omissions.is_empty() {
            bail!(
                "nothing was changed, because not everything can be carried over:\n  {}\n\
                 Supply what is missing (--gpg, --age, --other-password, --child-password), or accept this with --force",
                self.omissions.join("\n  ")
            );
        }
        self.omissions.iter().for_each(report::warning);
        Ok(plan)
    }

    fn plan_wallet(&mut self, session: Session) -> Result<Plan> {
        let (found, names) = {
            let wallet = session.read()?;
            (wallet.slots(), child_names(&wallet))
        };
        let passwords = self.carry_passwords(&session, &found)?;
        let recipients = self
            .recipients
            .renew(&session, &found, &Vec::from_iter(&found));
        for lost in &recipients.lost {
            let part = if recipients.fills(lost.number) {
                "a reader of "
            } else {
                ""
            };
            let what = format!("{part}slot {} of {}", lost.number, session.title());
            // A script that has --force for another reason must not lock a member out.
            ensure!(
                !(self.force && lost.is_undecided),
                "nothing was changed, because of {what}: {}; --force drops it only if --gpg or --age names those who stay",
                lost.reason
            );
            self.omit(&what, &lost.reason);
        }
        ensure!(
            !passwords.is_empty() || !recipients.kept.is_empty(),
            "no slot of {} would be left:\n  {}",
            session.title(),
            self.omissions.join("\n  ")
        );
        let mut children = Vec::new();
        for name in names {
            match self.opener.open_child(&session, &name, true)? {
                Some(child) => children.push((name, self.plan_wallet(child)?)),
                None => self.omissions.push(format!(
                    "child '{}' of {} has no password given, which leaves it under its old keys",
                    escape(name),
                    session.title()
                )),
            }
        }
        Ok(Plan {
            session,
            found,
            passwords,
            recipients,
            children,
        })
    }

    fn omit(&mut self, what: &str, reason: &str) {
        let fate = if self.force {
            "is dropped"
        } else {
            "would be dropped"
        };
        self.omissions.push(format!("{what} {fate}: {reason}"));
    }

    fn carry_passwords(
        &mut self,
        session: &Session,
        slots: &[SlotInfo],
    ) -> Result<Vec<(u8, Protection)>> {
        let mut opened = vec![session.clone()];
        for (password, is_right) in &mut self.other_passwords {
            let other = session.try_password(password)?;
            *is_right |= other.is_some();
            opened.extend(other);
        }
        if session.is_child() && slots.len() > 1 {
            for password in self.opener.offered_to_children()? {
                opened.extend(session.try_password(password)?);
            }
        }
        let mut kept = Vec::new();
        for slot in slots
            .iter()
            .filter(|it| it.gpg_record().is_none() && it.age_record().is_none())
        {
            let what = format!("slot {} of {}", slot.number(), session.title());
            if !is_password_slot(slot) {
                self.omit(&what, &format!("it is {}", self.opener.slot_row(slot)));
            } else if let Some(protection) = self.password_of(session, slot, &what, &mut opened)? {
                kept.push((slot.number(), protection));
            } else {
                self.omit(&what, "its password was not given");
            }
        }
        Ok(kept)
    }

    /// Few people know which password has which slot, so one that opens another counts for that.
    fn password_of(
        &self,
        session: &Session,
        slot: &SlotInfo,
        what: &str,
        opened: &mut Vec<Session>,
    ) -> Result<Option<Protection>> {
        loop {
            let owner = opened
                .iter()
                .find(|known| known.keys().slot() == slot.number());
            if let Some(password) = owner.and_then(Session::password) {
                let kdf = self.kdf.or(slot.kdf()).unwrap_or_default();
                return Ok(Some(Protection::password(password, kdf)));
            }
            let Some(answer) = self
                .opener
                .ask_or_skip(what, |typed| session.try_password(typed))?
            else {
                return Ok(None);
            };
            if answer.keys().slot() != slot.number() {
                report::note(format_args!(
                    "that is the password of slot {}",
                    answer.keys().slot()
                ));
            }
            opened.push(answer);
        }
    }
}

impl Plan {
    /// The outer keys to have afterwards. `None` leaves it to the core, which draws new ones for a
    /// wallet of recipients alone.
    pub(crate) fn outer_key(
        &self,
        opener: &Opener<'_>,
        arg: OuterKeyArg,
    ) -> Result<Option<WalletKey>> {
        if self.passwords.is_empty() {
            Ok(None)
        } else {
            arg.for_passwords(opener, &self.session, true)
        }
    }

    pub(crate) fn carry_out(
        &self,
        opener: &Opener<'_>,
        outer_key: Option<WalletKey>,
    ) -> Result<WalletKeys> {
        self.recipients.confirm(report::note)?;
        let mut wallet = self.session.write()?;
        require_unchanged(&wallet, &self.found)?;
        seen::note_before_change(&mut wallet)?;
        let total = wallet.list().iter().map(|entry| entry.size()).sum();
        let progress = Progress::new("Encrypting", self.children.is_empty().then_some(total));
        // Each value is copied, and then moved by the compaction.
        wallet.on_progress(move |bytes| progress.advance(bytes / 2));
        let rekey = self.instructions();
        wallet.rekey(match outer_key {
            Some(key) => rekey.wallet_key(key),
            None => rekey,
        })?;
        let keys = wallet.keys().clone();
        opener.finish_key_change(&self.session, wallet);
        Ok(keys)
    }

    fn instructions(&self) -> Rekey<'_> {
        let mut rekey = Rekey::new();
        for (number, protection) in &self.passwords {
            rekey = rekey.slot(*number, protection.slot());
        }
        for kept in &self.recipients.kept {
            rekey = rekey.slot(kept.number, kept.key.slot());
        }
        for (name, child) in &self.children {
            rekey = rekey.child(name, child.session.keys().clone(), child.instructions());
        }
        rekey
    }
}
