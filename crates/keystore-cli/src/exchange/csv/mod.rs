//! Delimited text, as password managers, browsers and spreadsheets write it.

mod columns;
mod dialect;
mod export;
mod import;
pub(super) mod rows;
mod table;

pub(crate) use columns::Columns;
pub(super) use export::Sheet;
pub(super) use table::{Table, advice};
