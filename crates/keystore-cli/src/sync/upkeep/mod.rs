//! Looking after a remote: listing it, reading it back, and freeing space.

mod inspect;
mod prune;

pub(crate) use inspect::Listed;
pub(crate) use prune::Inventory;
