//! Checks every block and rule.

use std::sync::atomic::Ordering;

use super::Wallet;
use crate::directory::Handle;
use crate::error::{DamageKind, Error, Result, Shown};
use crate::format::data::Check;
use crate::format::state::Kept;
use crate::metadata::Kind;
use crate::slots::WalletKey;
use crate::values::Orphans;

/// An entry that cannot be read, and why.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Damage {
    name: Vec<u8>,
    kind: DamageKind,
    cause: String,
}

impl Damage {
    /// Tells damage to one entry from a failure that concerns them all.
    pub(super) fn of(name: &[u8], error: Error) -> Result<Self> {
        match error {
            Error::Damaged { .. } | Error::Corrupted { .. } | Error::Io { action: "read", .. } => {
                Ok(Self {
                    name: name.to_vec(),
                    kind: error.damage_kind().unwrap_or(DamageKind::Unreadable),
                    cause: error.into_cause(),
                })
            }
            other => Err(other),
        }
    }

    /// The entry's name.
    pub fn name(&self) -> &[u8] {
        &self.name
    }

    /// Where the damage lies.
    pub fn kind(&self) -> DamageKind {
        self.kind
    }

    /// What is wrong with it.
    pub fn cause(&self) -> &str {
        &self.cause
    }
}

/// What [`Wallet::verify`] found.
#[derive(Clone, Debug)]
pub struct Report {
    entries: usize,
    damaged: Vec<Damage>,
    problems: Vec<String>,
    /// How many of the problems a spare makes good.
    mendable: usize,
    data_blocks: u64,
    unsealed_blocks: u64,
    foreign_blocks: u64,
    free_bytes: u64,
    stray_runs: usize,
}

impl Report {
    /// Whether nothing is damaged.
    pub fn is_sound(&self) -> bool {
        self.damaged.is_empty() && self.problems.is_empty()
    }

    /// Whether spares make good all that is damaged, so that [repairing](crate::LockedWallet::repair)
    /// this wallet and its children loses nothing.
    pub fn is_mendable(&self) -> bool {
        self.damaged.is_empty() && self.problems.len() == self.mendable
    }

    /// How many entries were checked.
    pub fn entries(&self) -> usize {
        self.entries
    }

    /// The entries that cannot be read.
    pub fn damaged(&self) -> &[Damage] {
        &self.damaged
    }

    /// Damage that belongs to no entry: see [`OpenOptions::tolerate_damage`](crate::OpenOptions::tolerate_damage).
    pub fn problems(&self) -> &[String] {
        &self.problems
    }

    /// The blocks that hold values.
    pub fn data_blocks(&self) -> u64 {
        self.data_blocks
    }

    /// Those of them that verified but have no seal: see [`Wallet::unsealed_blocks`].
    pub fn unsealed_blocks(&self) -> u64 {
        self.unsealed_blocks
    }

    /// Blocks that were not checked, since they belong to locked wallets in the same files.
    pub fn foreign_blocks(&self) -> u64 {
        self.foreign_blocks
    }

    /// Space in the files that nothing uses.
    pub fn free_bytes(&self) -> u64 {
        self.free_bytes
    }

    /// Runs of fragment keys that no entry owns. The Ada tool leaves them; they do no harm.
    pub fn stray_runs(&self) -> usize {
        self.stray_runs
    }
}

impl Wallet {
    /// Reads and verifies every value, and the master block of each child.
    pub fn verify(&self) -> Result<Report> {
        let (values, directory, disk) = (&self.level.values, self.directory(), self.level.disk());
        disk.check()?;
        let unsealed_before = values.unsealed_reads.load(Ordering::Relaxed);
        let (mut damaged, mut data_blocks) = (Vec::new(), 0);
        let mut faults = self.level.findings.mended.clone();
        let handles = directory.sorted();
        let are_sound = self.verify_small(&handles);
        for (handle, is_sound) in handles.into_iter().zip(are_sound) {
            let node = &directory[handle];
            data_blocks += if node.kind == Kind::Wallet {
                0
            } else {
                node.fragments()
            };
            if is_sound {
                continue;
            }
            let of_child =
                |it| format!("the master block of child '{}' is {it}", Shown(&node.name));
            match self.verify_entry(handle) {
                Ok(fault) => faults.extend(fault.map(of_child)),
                Err(error) => damaged.push(Damage::of(&node.name, error)?),
            }
        }
        let (mut space, level) = (self.level.space.clone(), &self.level);
        let found = level
            .leftovers
            .is_none()
            .then(|| level.find_leftovers())
            .transpose()?;
        let mut problems = [&level.findings.problems[..], &faults].concat();
        for leftovers in level.leftovers.iter().chain(&found) {
            if leftovers.kept == Kept::Pages {
                problems.push(
                    "blocks that nothing refers to hold entries that the directory lacks".into(),
                );
            }
            for block in leftovers
                .blocks
                .iter()
                .filter(|it| level.space.is_unclaimed(**it))
            {
                space.claim(*block);
            }
        }
        values.survey(&mut space, Orphans::Free)?;
        let orphans = self
            .slots()
            .into_iter()
            .filter(|slot| slot.kind() == crate::SlotKind::Gpg && slot.gpg_record().is_none());
        problems.extend(
            orphans.map(|slot| format!("the GPG record of key slot {} is missing", slot.number())),
        );
        Ok(Report {
            entries: self.len(),
            damaged,
            problems,
            mendable: faults.len(),
            data_blocks,
            unsealed_blocks: values.unsealed_reads.load(Ordering::Relaxed) - unsealed_before,
            foreign_blocks: space.foreign_blocks(),
            free_bytes: space.free_bytes(disk)?,
            stray_runs: directory.strays().len(),
        })
    }

    /// Verifies, on all threads, those blocks of this wallet's values that are chosen by their
    /// storage id and number. Kept versions count; children, and entries that the directory shows
    /// to be [damaged](crate::Entry::is_damaged), do not.
    ///
    /// ```
    /// let mut wallet = keystore_core::Wallet::in_memory("correct horse")?;
    /// wallet.set("bank", "012345")?;
    /// wallet.verify_blocks(|file, number| file == 0 && number < 256)?;
    /// # Ok::<(), keystore_core::Error>(())
    /// ```
    #[doc(hidden)]
    pub fn verify_blocks(&self, is_chosen: impl Fn(u32, u32) -> bool + Sync) -> Result<()> {
        self.level.disk().check()?;
        (self.level.values).verify_chosen(&|block| is_chosen(block.file, block.number))
    }

    /// Which of these are small values that verify. The others need a look of their own.
    fn verify_small(&self, handles: &[Handle]) -> Vec<bool> {
        let is_value = |handle: &Handle| {
            let node = &self.directory()[*handle];
            node.kind != Kind::Wallet && node.fault.is_none()
        };
        let values: Vec<_> = handles
            .iter()
            .map(|it| Some(*it).filter(is_value))
            .collect();
        let mut are_sound = vec![false; handles.len()];
        (self.level.values).read_small(&values, Check::Block, &mut |at, _| are_sound[at] = true);
        are_sound
    }

    /// Returns the fault of a child's master block for which a spare stands in.
    fn verify_entry(&self, handle: Handle) -> Result<Option<&'static str>> {
        let values = &self.level.values;
        values.require_whole(handle)?;
        if self.directory()[handle].kind != Kind::Wallet {
            return values
                .read(handle, 0..u64::MAX, Check::Block, |_| Ok(()))
                .map(|()| None);
        }
        let (place, outer) = self.directory().child(handle)?;
        self.child_masters(place)?.check(&WalletKey(outer))
    }
}
