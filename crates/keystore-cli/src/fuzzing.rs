//! Entry points of the fuzz targets: one for each text parser in this crate.

pub use crate::config::properties::fuzz as config;
