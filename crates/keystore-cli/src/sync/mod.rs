//! Keeping copies of a wallet in step.

mod git_driver;
pub(crate) mod merge;
#[allow(dead_code)]
pub(crate) mod remote;
