//! Values by name.

pub(super) mod cp;
pub(super) mod edit;
pub(super) mod get;
pub(super) mod list;
pub(super) mod remove;
pub(super) mod rename;
pub(super) mod search;
pub(super) mod set;
#[cfg(feature = "ui")]
pub(super) mod ui;
