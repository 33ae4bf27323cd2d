//! Finding damage in a wallet and its children, and saving what is intact.

pub(crate) mod findings;
pub(crate) mod rescue;
