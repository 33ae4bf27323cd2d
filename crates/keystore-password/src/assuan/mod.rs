//! Assuan, the line protocol of GnuPG's helpers, as far as pinentry and the agent need it.

mod client;
mod line;

pub(crate) use client::{Connection, Response};
#[cfg(feature = "fuzzing")]
pub(crate) use line::Reply;
pub(crate) use line::{MAX_LINE, escape, split_word, unescape};
