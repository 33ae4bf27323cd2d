//! Makes and removes slots in copies of a master block and a header, to be committed together.

use super::credentials::Credential;
use super::{GpgSecret, NewSlot, WalletKey, WalletKeys, check_password};
use crate::crypto::{CipherKey, InnerSets, Mac, Random, equal};
use crate::error::{Error, Result};
use crate::format::header::{GPG_RECORD, Header, MAX_RECORD_SIZE, Record};
use crate::format::master::{Lock, LockedSets, Master, Place, Slot, SlotId};
use crate::limits::SLOTS;

pub(crate) struct SlotTable {
    pub master: Master,
    /// Only the root wallet has records there.
    pub header: Option<Header>,
    pub outer: WalletKey,
    pub inner: InnerSets,
    /// Which slots have a GPG record that we wrote.
    pub vouched: [bool; SLOTS],
    pub kdf_limit: u32,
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
            outer,
            inner: InnerSets::generate(&mut Random::new()?),
            vouched: [false; SLOTS],
            kdf_limit,
        })
    }

    pub fn index_of(number: u8) -> Result<usize> {
        let index = usize::from(number)
            .checked_sub(1)
            .filter(|index| *index < SLOTS);
        index.ok_or_else(|| {
            Error::invalid(format!(
                "invalid key slot number {number}: slots go from 1 to {SLOTS}"
            ))
        })
    }

    pub fn used_index_of(&self, number: u8) -> Result<usize> {
        let index = Self::index_of(number)?;
        if self.master.slots[index] == Slot::Free {
            return Err(Error::invalid(format!("key slot {number} is not in use")));
        }
        Ok(index)
    }

    pub fn index_with(&self, id: SlotId) -> Option<usize> {
        self.master.slots.iter().position(|it| it.id() == Some(id))
    }

    fn free_index(&self) -> Result<usize> {
        let free = self.master.slots.iter().position(|it| *it == Slot::Free);
        free.ok_or(Error::NoFreeSlot)
    }

    pub fn add(&mut self, new: NewSlot<'_>) -> Result<()> {
        self.set(self.free_index()?, new)
    }

    /// Like [`set`](Self::set), but a slot of the same kind at this index of `old` passes on its id.
    pub fn renew(&mut self, index: usize, new: NewSlot<'_>, old: &Master) -> Result<()> {
        self.set(index, new)?;
        let (old, new) = (&old.slots[index], &mut self.master.slots[index]);
        if old.gpg_tag().is_some() == new.gpg_tag().is_some()
            && let (Slot::Locked(old), Slot::Locked(new)) = (old, new)
        {
            new.check_key = old.check_key;
            new.check = Mac::new(&new.check_key).of(self.inner.expose());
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
        if !equal(other.outer.expose(), self.outer.expose()) {
            return Err(refused("that copy has another wallet key"));
        }
        let mut slot = other.master.slots[theirs].clone();
        let same_number = (self.master.slots[theirs] == Slot::Free).then_some(theirs);
        let index = (self.index_with(id).or(same_number)).map_or_else(|| self.free_index(), Ok)?;
        if let Slot::Locked(sets) = &mut slot
            && let Lock::Gpg { tag } = &mut sets.lock
        {
            let record = other.header.as_ref().and_then(|it| it.gpg_record(*tag));
            let record = record.ok_or(refused("its GPG record is missing"))?;
            *tag = self.add_record(*tag, &record.bytes[4..])?;
        }
        self.master.slots[index] = slot;
        self.vouched[index] = other.vouched[theirs];
        Ok(())
    }

    /// Returns the record's tag: this one, unless it is taken.
    fn add_record(&mut self, mut tag: u32, message: &[u8]) -> Result<u32> {
        let header = (self.header.as_mut())
            .ok_or_else(|| Error::invalid("a child wallet cannot have a GPG slot"))?;
        if 4 + message.len() > MAX_RECORD_SIZE {
            return Err(Error::HeaderFull);
        }
        while header.gpg_record(tag).is_some() {
            tag = tag.wrapping_add(1);
        }
        header.records.push(Record {
            kind: GPG_RECORD,
            bytes: [&tag.to_be_bytes(), message].concat(),
        });
        Ok(tag)
    }

    pub fn set(&mut self, index: usize, new: NewSlot<'_>) -> Result<()> {
        let mut random = Random::new()?;
        let (lock, key) = match new.0 {
            Credential::Password(password, kdf) => {
                check_password(password)?;
                let lock = kdf.new_lock(&mut random);
                // Never make a slot that the same options would refuse to open.
                lock.check_work(self.kdf_limit)?;
                let key = lock.derive(password)?;
                (lock, key)
            }
            Credential::Recipient(recipient) => {
                let key = CipherKey::generate(&mut random);
                let message = recipient
                    .encrypt(&GpgSecret::new(&key, &self.outer))
                    .map_err(Error::Recipient)?;
                if message.is_empty() {
                    return Err(Error::invalid("the recipient's GPG message is empty"));
                }
                let tag = self.add_record(random.within(0..=u32::MAX), &message)?;
                (Lock::Gpg { tag }, key)
            }
        };
        let check_key = random.bytes();
        let check = Mac::new(&check_key).of(self.inner.expose());
        let mut sets = Box::new(LockedSets {
            lock,
            check_key,
            wrapped: [0; InnerSets::SIZE],
            check,
        });
        sets.wrapped.copy_from_slice(self.inner.expose());
        key.cipher().wrap(
            self.master.place.block,
            &mut sets.wrapped,
            &InnerSets::SECRETS,
        );
        self.master.slots[index] = Slot::Locked(sets);
        self.vouched[index] = new.is_gpg();
        Ok(())
    }

    /// Drops the records that no slot uses, since those still hold the outer keys. The rest must fit.
    pub fn prune_header(&mut self) -> Result<()> {
        let Some(header) = &mut self.header else {
            return Ok(());
        };
        let in_use = |tag| {
            self.master
                .slots
                .iter()
                .any(|slot| slot.gpg_tag() == Some(tag))
        };
        header
            .records
            .retain(|record| record.gpg_tag().is_none_or(in_use));
        header.encode().ok_or(Error::HeaderFull).map(drop)
    }

    /// The keys as this slot would give them.
    pub fn keys(&self, index: usize) -> Option<WalletKeys> {
        let sets = self.master.slots[index].locked()?;
        Some(WalletKeys::new(
            self.outer.clone(),
            self.inner.clone(),
            index,
            sets,
        ))
    }

    pub fn first_keys(&self) -> Result<WalletKeys> {
        (0..SLOTS)
            .find_map(|index| self.keys(index))
            .ok_or(Error::LastSlot)
    }
}
