//! Entry points of the fuzz targets: one for each text parser in this crate.

pub use crate::config::properties::fuzz as config;
pub use crate::exchange::fuzz::{csv, dotenv, import};
pub use crate::secrets::git::request::fuzz as git_credential;
pub use crate::secrets::login::fuzz as login;
pub use crate::secrets::otp::fuzz as otp;
pub use crate::system::mount_table::fuzz as mount_table;
