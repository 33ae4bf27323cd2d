//! Finding damage in a wallet and its children, mending it, and saving what is intact.

pub(crate) mod findings;
pub(crate) mod mending;
pub(crate) mod rescue;

use crate::terminal::escape::escape;

/// What stands before a finding in the child that `prefix` leads to.
fn place(prefix: &[u8]) -> String {
    match prefix {
        [] => String::new(),
        _ => format!("in {}: ", escape(prefix)),
    }
}
