//! Makes and removes slots in copies of a master block, a header and a roster, to be committed together.

use super::credentials::{Credential, fingerprint};
use super::roster::root_keys;
use super::{GpgSecret, NewSlot, SlotInfo, WalletKey, WalletKeys, check_password};
use crate::crypto::{CipherKey, InnerSets, Mac, Random, equal};
use crate::error::{Error, Result};
use crate::format::header::{GPG_RECORD, Header, MAX_RECORD_SIZE, Record};
use crate::format::master::{Lock, LockedSets, Master, Place, Slot, SlotId, slot_id};
use crate::format::roster::{Member, Roster};
use crate::limits::{MAX_MESSAGE, MAX_RECIPIENT, MAX_SLOTS, SLOTS};

/// Slots go by index: those of the master block, then those of the roster.
#[derive(Clone)]
pub(crate) struct SlotTable {
    pub master: Master,
    /// Only the root wallet has records there, or a roster.
    pub header: Option<Header>,
    pub roster: Roster,
    pub outer: WalletKey,
    pub inner: InnerSets,
    /// Which slots have a GPG record that we wrote.
    pub vouched: [bool; SLOTS],
    pub kdf_limit: u32,
}

/// The inner sets under a credential, before they have a place.
struct Made {
    key: Key,
    /// For the roster, in place of the one that the check key gives.
    id: Option<SlotId>,
    check_key: [u8; 32],
    wrapped: [u8; InnerSets::SIZE],
}

/// What gives the lock of a slot.
enum Key {
    Password(Lock),
    Gpg(Vec<u8>),
    Age(Vec<u8>, String),
}

impl SlotTable {
    /// With no slot, and new inner sets.
    pub fn generate(
        place: Place,
        header: Option<Header>,
        outer: WalletKey,
        kdf_limit: u32,
    ) -> Result<Self> {
        let master = Master {
            place,
            first_page: 0,
            slots: Default::default(),
        };
        Ok(Self {
            master,
            header,
            roster: Roster::default(),
            outer,
            inner: InnerSets::generate(&mut Random::new()?),
            vouched: [false; SLOTS],
            kdf_limit,
        })
    }

    pub fn index_of(number: u8) -> Result<usize> {
        usize::from(number).checked_sub(1).ok_or_else(|| {
            Error::invalid(format!(
                "invalid key slot number {number}: slots go from 1 to {MAX_SLOTS}"
            ))
        })
    }

    pub fn used_index_of(&self, number: u8) -> Result<usize> {
        let index = Self::index_of(number)?;
        if self.id_at(index).is_none() {
            return Err(Error::invalid(format!("key slot {number} is not in use")));
        }
        Ok(index)
    }

    fn id_at(&self, index: usize) -> Option<SlotId> {
        match self.master.slots.get(index) {
            Some(slot) => slot.id(),
            None => self.roster.members.get(&index).map(|member| member.id),
        }
    }

    pub fn index_with(&self, id: SlotId) -> Option<usize> {
        (0..MAX_SLOTS).find(|index| self.id_at(*index) == Some(id))
    }

    /// The first of these that is free.
    fn free_among(&self, indices: impl IntoIterator<Item = usize>) -> Result<usize> {
        let free = indices.into_iter().find(|it| self.id_at(*it).is_none());
        free.ok_or(Error::NoFreeSlot)
    }

    /// Its record goes too, since that still holds the outer keys.
    pub fn remove(&mut self, index: usize) {
        match self.master.slots.get_mut(index) {
            Some(slot) => *slot = Slot::Free,
            None => drop(self.roster.members.remove(&index)),
        }
        self.drop_unused_records();
    }

    pub fn add(&mut self, new: NewSlot<'_>) -> Result<()> {
        self.add_leaving(new, 0)
    }

    /// A GPG slot goes where the Ada tool finds it, if that leaves `passwords` slots free there.
    pub fn add_leaving(&mut self, new: NewSlot<'_>, passwords: usize) -> Result<()> {
        // Before the work, or the touch of a token, that the slot may take.
        self.free_among((0..MAX_SLOTS).filter(|index| new.suits(*index)))?;
        let made = self.make(new)?;
        let free = self.master.slots.iter().filter(|it| **it == Slot::Free);
        let indices = match &made.key {
            Key::Password(_) => 0..SLOTS,
            Key::Gpg(message)
                if new.suits(0) && free.count() > passwords && self.has_room_for(message) =>
            {
                0..SLOTS
            }
            Key::Gpg(_) | Key::Age(..) => SLOTS..MAX_SLOTS,
        };
        self.put(self.free_among(indices)?, made)
    }

    /// The slot keeps its index if that suits its new kind.
    pub fn replace(&mut self, index: usize, new: NewSlot<'_>) -> Result<()> {
        self.remove(index);
        match new.suits(index) {
            true => self.put(index, self.make(new)?),
            false => self.add(new),
        }
    }

    /// Fills this index. A slot of the same kind there in `old` passes on its id.
    pub fn renew(&mut self, index: usize, new: NewSlot<'_>, old: &Self) -> Result<()> {
        if !new.suits(index) {
            return Err(Error::invalid(format!(
                "passwords have the key slots up to {SLOTS}, and age recipients those past it"
            )));
        }
        let mut made = self.make(new)?;
        if let Some(slot) = old.master.slots.get(index)
            && let Some(sets) = slot.locked()
            && slot.gpg_tag().is_none() == new.is_password()
            && new.1.is_none()
        {
            made.check_key = sets.check_key;
        }
        self.remove(index);
        self.put(index, made)?;
        if let Some(old) = old.roster.members.get(&index)
            && let Some(new) = self.roster.members.get_mut(&index)
            && new.name == old.name
        {
            new.id = old.id;
            new.check = new.signature(&root_keys(&self.inner).guard);
        }
        Ok(())
    }

    /// Copies a slot of another copy of the wallet, under its number there if that is free.
    pub fn adopt(&mut self, other: &Self, id: SlotId) -> Result<()> {
        let refused = |cause| Error::NotAdoptable { cause };
        let theirs = (other.index_with(id)).ok_or(refused("that copy has no such slot"))?;
        if other.master.place != self.master.place
            || !equal(other.inner.expose(), self.inner.expose())
        {
            return Err(refused("that copy has other keys"));
        }
        let ours = self.index_with(id).inspect(|index| self.remove(*index));
        let place = |table: &Self, range: std::ops::Range<usize>| {
            let known = ours.into_iter().chain([theirs]);
            table.free_among(known.filter(|it| range.contains(it)).chain(range.clone()))
        };
        let Some(mut slot) = other.master.slots.get(theirs).cloned() else {
            let index = place(self, SLOTS..MAX_SLOTS)?;
            (self.roster.members).insert(index, other.roster.members[&theirs].clone());
            return Ok(());
        };
        let mut index = match equal(other.outer.expose(), self.outer.expose()) {
            true => place(self, 0..SLOTS),
            false => Err(refused("that copy has another wallet key")),
        };
        if let Slot::Locked(sets) = &mut slot
            && let Lock::Gpg { tag } = &mut sets.lock
        {
            let record = other.header.as_ref().and_then(|it| it.gpg_record(*tag));
            let message = &record.ok_or(refused("its GPG record is missing"))?.bytes[4..];
            if !self.has_room_for(message) {
                index = index.and(Err(Error::HeaderFull));
            }
            // The roster needs neither room nor the same outer keys, but vouches for all it holds.
            if index.is_err() && other.vouched[theirs] {
                let made = Made {
                    key: Key::Gpg(message.to_vec()),
                    id: None,
                    check_key: sets.check_key,
                    wrapped: sets.wrapped,
                };
                return self.put(place(self, SLOTS..MAX_SLOTS)?, made);
            } else if index.is_ok() {
                *tag = self.add_record(*tag, message)?;
            }
        }
        let index = index?;
        (self.master.slots[index], self.vouched[index]) = (slot, other.vouched[theirs]);
        Ok(())
    }

    /// Whether the header takes this record, and could still name a roster.
    fn has_room_for(&self, message: &[u8]) -> bool {
        let mut trial = self.clone();
        trial.drop_unused_records();
        trial.add_record(0, message).is_ok() && trial.header.is_some_and(|it| it.fits(true))
    }

    /// Returns the record's tag: this one, unless it is taken.
    fn add_record(&mut self, mut tag: u32, message: &[u8]) -> Result<u32> {
        let header = self.header.as_mut();
        let header =
            (header.filter(|_| 4 + message.len() <= MAX_RECORD_SIZE)).ok_or(Error::HeaderFull)?;
        while header.gpg_record(tag).is_some() {
            tag = tag.wrapping_add(1);
        }
        header.records.push(Record {
            kind: GPG_RECORD,
            bytes: [&tag.to_be_bytes(), message].concat(),
        });
        Ok(tag)
    }

    fn make(&self, new: NewSlot<'_>) -> Result<Made> {
        let mut random = Random::new()?;
        let (key, lock) = match new.0 {
            Credential::Password(password, kdf) => {
                check_password(password)?;
                let key = kdf.new_lock(&mut random);
                // Never make a slot that the same options would refuse to open.
                key.check_work(self.kdf_limit)?;
                let lock = key.derive(password)?;
                (Key::Password(key), lock)
            }
            Credential::Recipient(..) if self.header.is_none() => {
                return Err(Error::invalid(
                    "a child wallet cannot have a GPG slot, nor an age one",
                ));
            }
            Credential::Recipient(_, Some(name)) if name.len() > MAX_RECIPIENT => {
                return Err(Error::invalid(format!(
                    "the recipient's name is longer than the limit of {MAX_RECIPIENT} bytes"
                )));
            }
            Credential::Recipient(recipient, name) => {
                let lock = CipherKey::generate(&mut random);
                let secret = GpgSecret::new(&lock, &self.outer);
                let message = recipient.encrypt(&secret).map_err(Error::Recipient)?;
                if !(1..=MAX_MESSAGE).contains(&message.len()) {
                    return Err(Error::invalid(format!(
                        "the recipient's message is empty, or longer than the limit of {MAX_MESSAGE} bytes"
                    )));
                }
                match name {
                    Some(name) => (Key::Age(message, name.to_owned()), lock),
                    None => (Key::Gpg(message), lock),
                }
            }
        };
        let mut made = Made {
            key,
            id: new.1.map(SlotInfo::id),
            check_key: (new.1.and_then(|it| it.check_key)).unwrap_or_else(|| random.bytes()),
            wrapped: *self.inner.expose(),
        };
        (lock.cipher()).wrap(
            self.master.place.block,
            &mut made.wrapped,
            &InnerSets::SECRETS,
        );
        Ok(made)
    }

    /// The index is free, and suits the slot.
    fn put(&mut self, index: usize, made: Made) -> Result<()> {
        let member = |name, message| Member {
            id: made.id.unwrap_or_else(|| slot_id(&made.check_key)),
            name,
            message,
            wrapped: made.wrapped,
            check: [0; _],
        };
        let lock = match made.key {
            Key::Password(lock) => lock,
            Key::Gpg(message) if index < SLOTS => Lock::Gpg {
                tag: self.add_record(Random::new()?.within(0..=u32::MAX), &message)?,
            },
            Key::Gpg(message) => return self.enrol(index, member(None, message)),
            Key::Age(message, name) => return self.enrol(index, member(Some(name), message)),
        };
        self.vouched[index] = matches!(lock, Lock::Gpg { .. });
        self.master.slots[index] = Slot::Locked(Box::new(LockedSets {
            lock,
            check_key: made.check_key,
            wrapped: made.wrapped,
            check: Mac::new(&made.check_key).of(self.inner.expose()),
        }));
        Ok(())
    }

    fn enrol(&mut self, index: usize, mut member: Member) -> Result<()> {
        member.check = member.signature(&root_keys(&self.inner).guard);
        self.roster.members.insert(index, member);
        Ok(())
    }

    fn drop_unused_records(&mut self) {
        let in_use = |tag| self.master.slots.iter().any(|it| it.gpg_tag() == Some(tag));
        if let Some(header) = &mut self.header {
            (header.records).retain(|record| record.gpg_tag().is_none_or(in_use));
        }
    }

    /// Must come before the commit. The header must then fit.
    pub fn finish(&mut self) -> Result<()> {
        self.drop_unused_records();
        let Some(header) = &self.header else {
            return Ok(());
        };
        self.roster.uuid = header.uuid;
        self.roster.set_outer(&self.outer, &self.inner);
        let fits = header.fits(!self.roster.members.is_empty());
        fits.then_some(()).ok_or(Error::HeaderFull)
    }

    /// Whether some slot gives the outer keys too.
    pub fn has_recipient(&self) -> bool {
        self.master.slots.iter().any(|it| it.gpg_tag().is_some())
            || self.roster.holders(&self.inner).next().is_some()
    }

    /// The keys as this slot would give them.
    pub fn keys(&self, index: usize) -> Option<WalletKeys> {
        let fingerprint = match self.master.slots.get(index) {
            Some(slot) => fingerprint(slot.locked()?),
            None => self.roster.members.get(&index)?.check,
        };
        let keys = WalletKeys::new(self.outer.clone(), self.inner.clone(), index, fingerprint);
        keys.fit_roster(&self.roster).then_some(keys)
    }

    pub fn first_keys(&self) -> Result<WalletKeys> {
        (0..MAX_SLOTS)
            .find_map(|index| self.keys(index))
            .ok_or(Error::LastSlot)
    }
}
