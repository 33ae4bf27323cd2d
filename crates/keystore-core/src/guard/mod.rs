//! Tells damage and stale blocks from an older tool's work. `docs/guard.md` argues the rules.

mod anchor;
mod header;
mod leftovers;
mod masters;
mod pages;
mod remnants;
mod roster;

pub(crate) use anchor::{Anchor, Update};
pub(crate) use leftovers::{Leftovers, Trust};
pub(crate) use masters::{Masters, Version};
pub(crate) use pages::choose_pages;
#[cfg(any(test, feature = "fuzzing"))]
pub(crate) use remnants::plausible_names;
pub(crate) use remnants::rebuild_remnants;
pub(crate) use roster::StoredRoster;

/// How a wallet differed from its state when it was opened.
#[derive(Clone, Default)]
pub(crate) struct Findings {
    /// Something that the state does not cover was taken as an older tool's change.
    pub other_writer: bool,
    /// The state matches, but no spare is left: akt 0.1 has opened the wallet for writing.
    pub spares_wiped: bool,
    /// Blocks that are damaged or stale, and for which a proven copy stands in.
    pub mended: Vec<String>,
    /// Damage that nothing makes good. Only a tolerant opening gets past it.
    pub problems: Vec<String>,
}
