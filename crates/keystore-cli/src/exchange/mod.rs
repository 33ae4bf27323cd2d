//! The formats that `import` reads and `export` writes.
//!
//! `detect` picks a format. Each format yields a `Record` for every login, and records become the
//! items of a `Batch`, which `placement` names and `import` stores.

// Without a feature, some of what only its formats use is left over.
#![cfg_attr(
    not(all(feature = "kdbx", feature = "encrypted-json")),
    allow(dead_code)
)]

mod archive;
mod batch;
mod csv;
mod detect;
mod dotenv;
pub(crate) mod export;
mod file_keys;
#[cfg(feature = "fuzzing")]
pub(crate) mod fuzz;
pub(crate) mod import;
mod json;
#[cfg(feature = "kdbx")]
mod keepass;
#[cfg(any(feature = "kdbx", feature = "encrypted-json"))]
mod keys;
mod limits;
mod names;
mod outgoing;
pub(crate) mod pass_store;
pub(crate) mod placement;
mod record;
mod references;
mod text;
#[cfg(any(feature = "kdbx", feature = "zip"))]
mod unpack;
mod unreadable;
mod uri_list;
#[cfg(feature = "zip")]
mod zip;

pub(crate) use batch::Batch;
pub(crate) use csv::Columns;
pub(crate) use detect::Options;
pub(crate) use file_keys::{FileKeyArgs, FileKeys};

const KDBX_SIGNATURE: &[u8] = b"\x03\xd9\xa2\x9a\x67\xfb\x4b\xb5";

/// The value, if a variable or a CSV cell can hold it.
fn as_text(value: &[u8]) -> Option<&str> {
    str::from_utf8(value)
        .ok()
        .filter(|text| !text.contains('\0'))
}
