//! What opening found.

use super::Wallet;
use crate::directory::Staged;
use crate::format::state::Kept;
use crate::format::u64_at;

/// How a wallet differs from what this library last committed to it. All values read right
/// whatever it says. The next change mends the [`faults`](Self::faults), and authenticates the rest.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let path = dir.path().join("secrets.akt");
/// # use keystore_core::Wallet;
/// Wallet::create(&path, "correct horse")?.set("bank", "012345")?;
/// let mut bytes = std::fs::read(&path)?;
/// bytes[4096..8192].fill(0);
/// std::fs::write(&path, bytes)?;
///
/// let wallet = Wallet::open(&path, "correct horse")?;
/// assert_eq!(wallet.condition().faults(), ["its master block is damaged"]);
/// assert_eq!(*wallet.get("bank")?, b"012345");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Condition {
    authenticated: bool,
    foreign_change: Option<u64>,
    faults: Vec<String>,
    unaccounted_blocks: u64,
    hides_entries: bool,
    crowds_out_recipients: bool,
}

impl Condition {
    /// Whether the header, the slots and the directory are, as a whole, what this library left.
    /// That is not so in a wallet that it has never changed.
    pub fn is_authenticated(&self) -> bool {
        self.authenticated
    }

    /// Some if another tool has written since. The number differs for each state that it leaves.
    pub fn foreign_change(&self) -> Option<u64> {
        self.foreign_change
    }

    /// The damaged or stale blocks for which a spare stands in, and spares that are so themselves.
    pub fn faults(&self) -> &[String] {
        &self.faults
    }

    /// Blocks that authenticate, that nothing refers to, and that no change will wipe. They are
    /// counted only where there was a reason to look.
    pub fn unaccounted_blocks(&self) -> u64 {
        self.unaccounted_blocks
    }

    /// Whether those hold entries that the directory lacks, which
    /// [`salvage_into`](Wallet::salvage_into) recovers.
    pub fn hides_entries(&self) -> bool {
        self.hides_entries
    }

    /// Whether an older tool has left the header too full to name the recipients past the seventh
    /// slot. From the next change on they are locked out, until a GPG slot of the seven is removed.
    #[doc(hidden)]
    pub fn crowds_out_recipients(&self) -> bool {
        self.crowds_out_recipients
    }
}

impl Wallet {
    /// What opening found, unless a change has dealt with it since.
    pub fn condition(&self) -> Condition {
        let (level, findings) = (&self.level, &self.level.findings);
        let identify = || {
            let (chain, guard) = (
                self.directory().digest(&Staged::default()),
                &level.values.context().keys.guard,
            );
            u64_at(
                &guard.of_parts([b"change", &chain[..], &level.anchor.tag()]),
                0,
            )
        };
        Condition {
            authenticated: level.is_authenticated(),
            foreign_change: (findings.other_writer || findings.spares_wiped).then(identify),
            faults: findings.mended.clone(),
            unaccounted_blocks: level
                .leftovers
                .as_ref()
                .map_or(0, |it| it.blocks.len() as u64),
            hides_entries: level.kept() == Kept::Pages,
            crowds_out_recipients: level.anchor.crowds_out_roster(),
        }
    }
}
