//! git's credentials, as logins.

pub(crate) mod helper;
pub(crate) mod request;
