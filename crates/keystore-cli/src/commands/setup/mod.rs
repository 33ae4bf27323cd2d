//! Setting akt up.

pub(super) mod completions;
pub(super) mod config;
pub(super) mod man_pages;
