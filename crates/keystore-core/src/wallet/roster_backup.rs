//! The entry that repeats the roster, and stands in for blocks that an older tool has wiped.

use super::Level;
use crate::error::{Error, Result};
use crate::format::data::Check;
use crate::format::roster::{BACKUP, MAX_SIZE, Roster};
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
                Err(_) if tolerant => Vec::new(),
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
        let is_value = |handle| self.values.directory[handle].kind != Kind::Wallet;
        match present {
            Some(handle) if !is_value(handle) => return Ok(false),
            Some(handle) if content.is_empty() => self.values.remove(handle, &mut self.space)?,
            _ if content.is_empty()
                || self.read_backup(Check::Block).is_ok_and(|it| it == content) =>
            {
                return Ok(false);
            }
            _ => {
                let input = &mut &content[..];
                (self.values).put(BACKUP, Kind::Binary.into(), input, &mut self.space)?;
            }
        }
        Ok(true)
    }
}
