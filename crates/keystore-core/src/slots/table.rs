//! Makes and removes slots in copies of a master block and a header, to be committed together.

use super::credentials::Credential;
use super::{GpgSecret, NewSlot, WalletKey, WalletKeys, check_password};
use crate::crypto::{CipherKey, InnerSets, Mac, Random};
use crate::error::{Error, Result};
use crate::format::header::{GPG_RECORD, Header, MAX_RECORD_SIZE, Record};
use crate::format::master::{Lock, LockedSets, Master, Place, Slot};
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

    pub fn add(&mut self, new: NewSlot<'_>) -> Result<()> {
        let free = self
            .master
            .slots
            .iter()
            .position(|slot| *slot == Slot::Free);
        self.set(free.ok_or(Error::NoFreeSlot)?, new)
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
                let header = self
                    .header
                    .as_mut()
                    .ok_or_else(|| Error::invalid("a child wallet cannot have a GPG slot"))?;
                let key = CipherKey::generate(&mut random);
                let message = recipient
                    .encrypt(&GpgSecret::new(&key, &self.outer))
                    .map_err(Error::Recipient)?;
                if message.is_empty() {
                    return Err(Error::invalid("the recipient's GPG message is empty"));
                }
                if 4 + message.len() > MAX_RECORD_SIZE {
                    return Err(Error::HeaderFull);
                }
                let mut tag = random.within(0..=u32::MAX);
                while header
                    .records
                    .iter()
                    .any(|record| record.gpg_tag() == Some(tag))
                {
                    tag = tag.wrapping_add(1);
                }
                header.records.push(Record {
                    kind: GPG_RECORD,
                    bytes: [&tag.to_be_bytes(), &*message].concat(),
                });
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
