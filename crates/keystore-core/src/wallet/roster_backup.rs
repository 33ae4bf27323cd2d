//! The entry that repeats the roster, and stands in for blocks that an older tool has wiped.

use super::Level;
use crate::error::{Error, Result};
use crate::format::data::Check;
use crate::format::roster::{BACKUP, MAX_SIZE, Roster};
use crate::limits::SLOTS;
use crate::metadata::Kind;
use crate::slots::WalletKeys;

impl Level {
    /// Empty if there is none, or if it is damaged.
    fn read_backup(&self, check: Check) -> Result<Vec<u8>> {
        let values = &self.values;
        let read = values.require_value(BACKUP).and_then(|handle| {
            let mut bytes = Vec::new();
            let keep = |piece: &[u8]| {
                bytes.extend_from_slice(piece);
                Ok(())
            };
            values
                .read(handle, 0..MAX_SIZE as u64, check, keep)
                .map(|()| bytes)
        });
        match read {
            // That may pass, and the next change must not give the recipients up for it.
            Err(error @ Error::Io { .. }) => Err(error),
            read => Ok(read.unwrap_or_default()),
        }
    }

    /// Settles which roster the root has: that of the blocks if the state vouches for the
    /// whole wallet, and otherwise the backup. So a removed recipient's blocks cannot be put back.
    pub fn choose_roster(&mut self, keys: &WalletKeys, tolerant: bool) -> Result<()> {
        let (stored, uuid) = (&self.anchor.roster, self.anchor.header().map(|it| it.uuid));
        let is_read = !stored.content.members.is_empty();
        // An older tool takes the blocks for free ones, as it does spares.
        let is_expected = self.findings.other_writer || self.findings.spares_wiped;
        let mut fault = (stored.is_due && !is_expected)
            .then_some("a copy of its list of recipients is damaged");
        let is_vouched = is_read && self.anchor.vouches_for_roster();
        if !is_vouched || self.findings.other_writer {
            let backup = match self.read_backup(Check::Fragment) {
                Err(_) if tolerant || is_vouched => Vec::new(),
                backup => backup?,
            };
            match Roster::decode(&backup)
                .ok()
                .filter(|it| Some(it.uuid) == uuid)
            {
                Some(mut backup) => {
                    backup.set_outer(&keys.outer, &keys.inner);
                    if backup != *stored.content {
                        fault = Some(
                            "its recipients past slot 7 are locked out, as after a change by akt 0.1",
                        );
                    }
                    self.anchor.roster.set(&backup);
                }
                None if is_vouched || is_read && tolerant => {}
                None if is_read || stored.is_lost() => {
                    fault = Some("its recipients past slot 7 are lost, and must be added again");
                    self.anchor.roster.set(&Roster::default());
                }
                None => {}
            }
        }
        if self.anchor.crowds_out_roster() {
            // No change mends that, and the first one takes the last link to the blocks.
            fault = None;
            if keys.slot >= SLOTS && self.disk().is_writable() {
                return Err(Error::invalid(
                    "a change would lock you out, since the wallet's header is too full to name its \
                     recipients past slot 7; someone with a slot up to 7 must first remove a GPG slot there",
                ));
            }
        }
        self.findings.mended.extend(fault.map(String::from));
        // Blocks past a gap in the chain still hold slots.
        if self.anchor.roster.is_due && self.leftovers.is_none() {
            self.leftovers = Some(self.find_leftovers()?);
        }
        (keys.fit_roster(&self.anchor.roster.content))
            .then_some(())
            .ok_or(Error::StaleKeys)
    }

    /// Makes the backup repeat `roster`, with the next commit. False if it does so already.
    pub fn back_up_roster(&mut self, roster: &Roster) -> Result<bool> {
        let (content, present) = (roster.encode(), self.values.directory.find(BACKUP));
        let stored = present.and_then(|_| self.read_backup(Check::Block).ok());
        let stored = stored.unwrap_or_default();
        let had_roster = !self.anchor.roster.content.members.is_empty();
        // The Ada tool reserves no name, so the entry may be its user's.
        let is_child = present.is_some_and(|it| self.values.directory[it].kind == Kind::Wallet);
        if is_child || !had_roster && !stored.is_empty() && Roster::decode(&stored).is_err() {
            return match had_roster || content.is_empty() {
                true => Ok(false),
                false => Err(Error::invalid(
                    "recipients past slot 7 need the name '.akt/recipients', which holds \
                     something else; move that with the tool that stored it",
                )),
            };
        }
        match present {
            Some(handle) if content.is_empty() => self.values.remove(handle, &mut self.space)?,
            _ if stored == content => return Ok(false),
            _ => {
                let input = &mut &content[..];
                (self.values).put(BACKUP, Kind::Binary.into(), input, &mut self.space)?;
            }
        }
        Ok(true)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::format::BLOCK;
    use crate::storage::memory::{Memory, WALLET};
    use crate::{GpgSecret, Kdf, NewSlot, NewWallet, OpenOptions, Recipient, SlotChanges, Wallet};

    struct Member;

    impl Recipient for Member {
        fn encrypt(
            &self,
            secret: &GpgSecret,
        ) -> Result<Vec<u8>, Box<dyn std::error::Error + Send + Sync>> {
            Ok(secret.expose().to_vec())
        }
    }

    fn new_wallet() -> Wallet {
        let slot = NewSlot::password(b"pw", Kdf::pbkdf2(1, 1).unwrap());
        (OpenOptions::new().create_in_memory(NewWallet::new(slot))).unwrap()
    }

    fn enrol(wallet: &mut Wallet) -> Result<()> {
        wallet.change_slots(SlotChanges::new().add(NewSlot::age(&Member, "member")))
    }

    #[test]
    fn a_users_value_under_the_backups_name_stays() {
        let mut wallet = new_wallet();
        let Level { values, space, .. } = &mut wallet.level;
        (values.put(BACKUP, Kind::Binary.into(), &mut &b"mine"[..], space)).unwrap();
        wallet.level.commit(None).unwrap();
        wallet.set("other", "1").unwrap();
        wallet.compact().unwrap();
        assert!(matches!(enrol(&mut wallet), Err(Error::Invalid { .. })));
        assert_eq!(*wallet.get(BACKUP).unwrap(), b"mine");
    }

    #[test]
    fn a_header_that_crowds_members_out_is_told_and_takes_no_change_of_theirs() {
        let mut wallet = new_wallet();
        enrol(&mut wallet).unwrap();
        let mut table = wallet.slot_table();
        (0..4).for_each(|_| table.add(NewSlot::recipient(&Member)).unwrap());
        // As an older tool fills it.
        let records = &mut table.header.as_mut().unwrap().records;
        records.iter_mut().for_each(|it| it.bytes.resize(998, 0));
        wallet.level.anchor.roster.is_due = true;
        wallet.level.commit(Some(&table)).unwrap();

        let (file, member) = (wallet.to_bytes().unwrap(), table.keys(SLOTS).unwrap());
        let locked = OpenOptions::new().open_bytes(file).unwrap();
        assert!(matches!(locked.open(&member), Err(Error::Invalid { .. })));
        let mut wallet = locked.open(wallet.keys()).unwrap();
        assert!(wallet.condition().crowds_out_recipients());
        assert!(wallet.verify().unwrap().is_sound());
        wallet.change_slots(SlotChanges::new().remove(2)).unwrap();
        assert!(!wallet.condition().crowds_out_recipients());
        let locked = OpenOptions::new().open_bytes(wallet.to_bytes().unwrap());
        assert!(locked.unwrap().accepts(&member));
    }

    #[test]
    fn an_unreadable_backup_gives_way_to_blocks_that_the_state_names() {
        let mut wallet = new_wallet();
        enrol(&mut wallet).unwrap();
        let file = wallet.to_bytes().unwrap();
        let bad = file.chunks(BLOCK).position(|it| it[..2] == [3, 3]).unwrap() * BLOCK;
        let memory = Memory::new([(WALLET.into(), file)].into()).failing_reads(Arc::new(
            move |_, at, length| at < bad + BLOCK && bad < at + length,
        ));
        let keys = wallet.keys();
        let mut opened = memory.open(OpenOptions::new()).unwrap().open(keys).unwrap();
        opened.level.findings.other_writer = true;
        opened.level.choose_roster(keys, false).unwrap();
        assert_eq!(opened.slots().len(), 2);
    }
}
