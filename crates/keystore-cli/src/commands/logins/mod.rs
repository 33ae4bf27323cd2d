//! Passwords, codes and tokens, put to use.

#[cfg(feature = "audit")]
pub(super) mod audit;
pub(super) mod clear_clipboard;
pub(super) mod generate;
pub(super) mod git_credential;
pub(super) mod otp;
pub(super) mod run;
pub(super) mod ssh_add;
