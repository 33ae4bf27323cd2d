//! Taking a change back.

pub(super) mod list;
pub(super) mod restore;
pub(super) mod undo;
