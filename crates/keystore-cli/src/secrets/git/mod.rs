//! git's credentials, as logins.

pub(crate) mod request;
