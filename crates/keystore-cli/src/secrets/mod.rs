//! What values mean: logins, one-time codes, credentials and variables.

pub(crate) mod editing;
pub(crate) mod environment;
pub(crate) mod generate;
pub(crate) mod git;
pub(crate) mod login;
pub(crate) mod otp;
pub(crate) mod search;
