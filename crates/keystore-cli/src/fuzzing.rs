//! Entry points of the fuzz targets: one for each text parser in this crate.

pub use crate::config::properties::fuzz as config;
#[cfg(feature = "kdbx")]
pub use crate::exchange::fuzz::keepass;
pub use crate::exchange::fuzz::{columns, csv, dotenv, import, json};
pub use crate::secrets::git::request::fuzz as git_credential;
pub use crate::secrets::login::fuzz as login;
pub use crate::secrets::otp::fuzz as otp;
pub use crate::sync::fuzz as sync;
pub use crate::sync::remote::fuzz as remote;
pub use crate::system::mount_table::fuzz as mount_table;
