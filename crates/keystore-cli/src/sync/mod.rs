//! Keeping copies of a wallet in step.

pub(crate) mod merge;
