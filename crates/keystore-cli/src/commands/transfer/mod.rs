//! Entries from and to elsewhere.

pub(super) mod export;
pub(super) mod import;
pub(super) mod merge;
