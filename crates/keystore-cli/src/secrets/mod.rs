//! What values mean: logins, one-time codes, credentials and variables.

#[cfg(feature = "audit")]
pub(crate) mod audit;
pub(crate) mod editing;
pub(crate) mod environment;
pub(crate) mod generate;
pub(crate) mod git;
pub(crate) mod login;
pub(crate) mod otp;
pub(crate) mod search;
pub(crate) mod strength;
