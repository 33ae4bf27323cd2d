//! Whom the slots of recipients go to when their records are written anew.
//!
//! Whoever can write the file can put a name into a record. So a reader gets the new keys only if
//! its slot is authenticated, if its key has just decrypted, or if the user names or confirms it.

use std::ffi::OsString;

use anyhow::{Result, ensure};
use keystore_core::{SlotInfo, limits};
use keystore_gpg::{Error, KeyId, PublicKey};

use super::owners::slots_of;
use crate::access::unlock::{AgeKey, Opener, RecipientKey, Session};
use crate::terminal::question;

/// The recipients that the user has named.
pub(crate) struct Recipients<'a> {
    opener: &'a Opener<'a>,
    named: Vec<PublicKey>,
    named_age: Vec<AgeKey>,
    /// The option that names a GPG key.
    option: &'static str,
}

/// What becomes of the slots of a wallet's recipients.
#[derive(Default)]
pub(super) struct Renewal {
    pub kept: Vec<Kept>,
    pub lost: Vec<Lost>,
}

pub(super) struct Kept {
    pub number: u8,
    pub key: RecipientKey,
    id: Option<KeyId>,
    needs_confirming: bool,
}

/// A reader who cannot be carried over.
pub(super) struct Lost {
    pub number: u8,
    pub reason: String,
    /// Whether the key is usable, and the user has said of no recipient that it is to stay.
    pub is_undecided: bool,
}

/// A key that an old record names, or that has decrypted it.
struct Candidate {
    number: u8,
    id: Option<KeyId>,
    is_additional: bool,
    /// Whether the record has several readers that are not additional.
    is_shared: bool,
    /// Named by the user, or the user's own.
    is_chosen: bool,
    is_authenticated: bool,
    key: Result<RecipientKey>,
}

impl Candidate {
    fn is_vouched_for(&self) -> bool {
        self.is_chosen || self.is_authenticated
    }
}

impl<'a> Recipients<'a> {
    pub(crate) fn named(
        opener: &'a Opener<'a>,
        (option, gpg): (&'static str, &[String]),
        age: &[OsString],
    ) -> Result<Self> {
        let named = gpg.iter().map(|name| opener.gpg().recipient(name));
        Ok(Self {
            opener,
            named: named.collect::<keystore_gpg::Result<_>>()?,
            named_age: opener.age_keys(age)?,
            option,
        })
    }

    /// The one key that an authenticated slot is for, if it is at hand.
    pub(crate) fn key_of(
        opener: &'a Opener<'a>,
        session: &Session,
        slot: &SlotInfo,
    ) -> Option<RecipientKey> {
        let nobody = Self::named(opener, ("--gpg", &[]), &[]).ok()?;
        let mut renewal = slot
            .is_authenticated()
            .then(|| nobody.renew(session, &[], &[slot]))?;
        let kept = renewal.kept.pop()?;
        (renewal.kept.is_empty() && renewal.lost.is_empty()).then_some(kept.key)
    }

    fn names_nobody(&self) -> bool {
        self.named.is_empty() && self.named_age.is_empty()
    }

    /// With --force, a slip in a name would otherwise cost the slot that was meant.
    pub(super) fn check_names(&self, session: &Session, slots: &[SlotInfo]) -> Result<()> {
        let records = slots.iter().filter_map(SlotInfo::gpg_record);
        let ids: Vec<KeyId> = (records.flat_map(KeyId::all_of).chain(session.gpg_key())).collect();
        for key in &self.named {
            ensure!(
                ids.iter().any(|id| key.in_place_of(*id).is_some()),
                "nothing was changed: the GPG key {key} is not a recipient of {}; \
                 'akt info' lists them, and 'akt password-add --gpg' adds one",
                session.title()
            );
        }
        slots_of(&self.named_age, slots).map(drop)
    }

    /// Gives each reader of `staying` a slot: the old one where it can, or one that `slots` lack.
    pub(super) fn renew(
        &self,
        session: &Session,
        slots: &[SlotInfo],
        staying: &[&SlotInfo],
    ) -> Renewal {
        let mut candidates: Vec<_> = staying
            .iter()
            .flat_map(|slot| self.candidates(session, slot))
            .collect();
        // Whoever has got a slot by then needs no second one for those that they share.
        candidates.sort_by_key(|it| (it.is_additional, it.is_shared, !it.is_vouched_for()));

        let mut renewal = Renewal::default();
        for candidate in candidates {
            let serves = |kept: &Kept| {
                let RecipientKey::Gpg(key) = &kept.key else {
                    return false;
                };
                let reads_along = |id| candidate.is_additional && key.shares_with(id);
                kept.id == candidate.id || candidate.id.is_some_and(reads_along)
            };
            let is_spare =
                (candidate.is_shared || candidate.is_additional) && renewal.kept.iter().any(serves);
            // An additional reader comes and goes with the key that carries it.
            if is_spare || (candidate.is_additional && !candidate.is_chosen) {
                continue;
            }
            let number = candidate.number;
            let is_undecided =
                self.names_nobody() && candidate.key.is_ok() && !candidate.is_vouched_for();
            match self.keep(candidate, &renewal.kept, slots) {
                Ok(kept) => renewal.kept.push(kept),
                Err(reason) => renewal.lost.push(Lost {
                    number,
                    reason,
                    is_undecided,
                }),
            }
        }
        renewal.kept.sort_by_key(|kept| kept.number);
        renewal
    }

    fn candidates(&self, session: &Session, slot: &SlotInfo) -> Vec<Candidate> {
        if let Some(record) = slot.age_record() {
            return vec![Candidate {
                number: slot.number(),
                id: None,
                is_additional: false,
                is_shared: false,
                is_chosen: self.named_age.iter().any(|key| key.owns(slot)),
                is_authenticated: slot.is_authenticated(),
                key: self.opener.age_key_of(record).map(RecipientKey::Age),
            }];
        }
        let (Some(record), gpg) = (slot.gpg_record(), self.opener.gpg()) else {
            return Vec::new();
        };
        let own = (session.gpg_key()).filter(|_| session.keys().slot() == slot.number());
        let readers = gpg.readers_of(record);
        let mut readers: Vec<_> =
            (readers.iter().map(|it| (it.id(), it.is_additional()))).collect();
        if readers.is_empty() {
            readers.push((None, false));
        }
        if own.is_some() && readers.iter().all(|(id, _)| *id != own) {
            match readers.iter_mut().find(|(id, _)| id.is_none()) {
                Some((hidden, _)) => *hidden = own,
                None => readers.push((own, false)),
            }
        }
        let is_shared = readers
            .iter()
            .filter(|(_, is_additional)| !is_additional)
            .count()
            > 1;
        let candidate = |(id, is_additional): (Option<KeyId>, bool)| {
            let named = id.and_then(|id| self.named.iter().find_map(|key| key.in_place_of(id)));
            Candidate {
                number: slot.number(),
                id,
                is_additional,
                is_shared,
                is_chosen: named.is_some() || (id.is_some() && id == own),
                is_authenticated: slot.is_authenticated(),
                key: match (named, id) {
                    (Some(key), _) => Ok(key),
                    (None, Some(id)) => gpg.recipient_with(id),
                    (None, None) => Err(Error::HiddenRecipient),
                }
                .map(RecipientKey::Gpg)
                .map_err(Into::into),
            }
        };
        readers.into_iter().map(candidate).collect()
    }

    fn keep(
        &self,
        candidate: Candidate,
        kept: &[Kept],
        slots: &[SlotInfo],
    ) -> Result<Kept, String> {
        let needs_confirming = !candidate.is_vouched_for();
        let key = candidate.key.map_err(|error| error.to_string())?;
        // Whoever names some recipients has said which are to stay.
        if needs_confirming && !(self.names_nobody() && question::has_person()) {
            let (option, name) = match &key {
                RecipientKey::Gpg(key) => (self.option, key.name()),
                RecipientKey::Age(key) => ("--age", shell_words::quote(key.recipient.key()).into()),
            };
            return Err(format!(
                "its recipient {key} is not authenticated; if that key belongs there, add {option} {name}"
            ));
        }
        let free =
            (1..=limits::SLOTS as u8).filter(|it| slots.iter().all(|slot| slot.number() != *it));
        let number = ([candidate.number].into_iter().chain(free))
            .find(|number| kept.iter().all(|other| other.number != *number))
            .ok_or_else(|| {
                format!("{key} shares it, and no slot is free to give each their own")
            })?;
        Ok(Kept {
            number,
            key,
            id: candidate.id,
            needs_confirming,
        })
    }
}

impl Renewal {
    pub(super) fn fills(&self, number: u8) -> bool {
        self.kept.iter().any(|kept| kept.number == number)
    }

    /// Lists the recipients through `tell`, and has a person confirm them.
    pub(super) fn confirm(&self, tell: impl Fn(String)) -> Result<()> {
        for kept in &self.kept {
            let caveat = match kept.needs_confirming {
                true => ", which is not authenticated: check it",
                false => "",
            };
            tell(format!(
                "encrypting slot {} to {}{caveat}",
                kept.number, kept.key
            ));
        }
        ensure!(
            self.kept.is_empty()
                || !question::has_person()
                || question::confirm("Should all of these be able to open the wallet?")?,
            "nothing was changed; 'akt password-remove --slot NUMBER' removes a recipient"
        );
        Ok(())
    }
}
