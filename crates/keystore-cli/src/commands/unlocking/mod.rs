//! Typing a password less often.

pub(super) mod agent;
pub(super) mod keyring;
pub(super) mod lock;
pub(super) mod unlock;
