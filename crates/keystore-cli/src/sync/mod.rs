//! Keeping copies of a wallet in step.

mod git_driver;
pub(crate) mod merge;
