//! A wallet and its remote.

pub(super) mod clone;
mod outcome;
pub(super) mod sync;
