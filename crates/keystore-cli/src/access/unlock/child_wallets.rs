//! Going into child wallets.

use std::os::unix::ffi::OsStrExt;

use anyhow::{Result, ensure};
use keystore_core::{Kind, Wallet};
use keystore_password::{Error, Password};

use super::opener::wrong_password;
use super::session::Place;
use super::{Opener, Session};
use crate::terminal::report;

impl Opener<'_> {
    /// Follows `--child`. Each child tries the `--child-…` passwords that are left, and is asked
    /// for once they are used up.
    pub(super) fn descend(&self, mut session: Session) -> Result<Session> {
        let (names, offered) = (&self.args.children, self.offered_to_children()?);
        ensure!(
            self.visits_children || offered.len() <= names.len(),
            "there are more child passwords than --child options"
        );
        let mut unused: Vec<&Password> = offered.iter().collect();
        for (depth, name) in names.iter().enumerate() {
            let place = session.child_place(name.as_bytes())?;
            let is_last = depth + 1 == names.len();
            if unused.is_empty()
                && let Some(cached) = self.cache.recall_on_the_way(&place, is_last)
            {
                session = cached;
                continue;
            }
            session = match first_to_open(&place, unused.iter().copied())? {
                Some((index, session)) => {
                    unused.remove(index);
                    session
                }
                None if unused.is_empty() => self.ask(&place)?,
                None => return Err(wrong_password(&place)),
            };
            self.cache.offer(&session)?;
        }
        Ok(session)
    }

    /// Unlocks a child that the user did not name, with the `--child-…` passwords or the agent.
    /// If those fail and `may_ask` is set, it asks; an empty answer, or none, gives `None`.
    ///
    /// No [`Wallet`] of the same file may be open meanwhile.
    pub(crate) fn open_child(
        &self,
        parent: &Session,
        name: &[u8],
        may_ask: bool,
    ) -> Result<Option<Session>> {
        let place = parent.child_place(name)?;
        if let Some((_, session)) = first_to_open(&place, self.offered_to_children()?)? {
            return Ok(Some(session));
        }
        match self.cache.recall(&place) {
            None if may_ask => self.ask_or_skip(&place.title(), |typed| place.try_password(typed)),
            cached => Ok(cached),
        }
    }

    /// Asks for the password of `what` until `attempt` accepts one or the user skips it.
    pub(crate) fn ask_or_skip(
        &self,
        what: &str,
        attempt: impl Fn(&Password) -> Result<Option<Session>>,
    ) -> Result<Option<Session>> {
        let mut prompt = self.prompt();
        loop {
            let password = match prompt.ask(&format!("Enter password for {what} (empty to skip)")) {
                Err(Error::Empty | Error::NobodyToAsk) => return Ok(None),
                answer => answer?,
            };
            if let Some(session) = attempt(&password)? {
                return Ok(Some(session));
            }
            // For a script, going on as if it had skipped could cost it a slot.
            ensure!(
                prompt.is_interactive(),
                "invalid password to unlock the keystore file: it does not open {what}"
            );
            report::note(format_args!("that password does not open {what}"));
        }
    }

    pub(crate) fn offered_to_children(&self) -> Result<&[Password]> {
        if let Some(passwords) = self.child_passwords.get() {
            return Ok(passwords);
        }
        let passwords = self.args.child_passwords.read()?;
        Ok(self.child_passwords.get_or_init(|| passwords))
    }
}

fn first_to_open<'a>(
    place: &Place,
    passwords: impl IntoIterator<Item = &'a Password>,
) -> Result<Option<(usize, Session)>> {
    for (index, password) in passwords.into_iter().enumerate() {
        if let Some(session) = place.try_password(password)? {
            return Ok(Some((index, session)));
        }
    }
    Ok(None)
}

/// The names of the wallets directly inside this one.
pub(crate) fn child_names(wallet: &Wallet) -> Vec<Vec<u8>> {
    let children = wallet
        .list()
        .into_iter()
        .filter(|entry| entry.kind() == Kind::Wallet);
    children.map(|entry| entry.name().to_vec()).collect()
}
