//! Getting into a wallet, and changing who can. `slots` builds on `unlock`, and that on `keyring`.

pub(crate) mod keyring;
pub(crate) mod slots;
pub(crate) mod unlock;
