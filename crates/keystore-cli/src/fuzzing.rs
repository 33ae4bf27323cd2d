//! Entry points of the fuzz targets: one for each text parser in this crate.

pub use crate::config::properties::fuzz as config;
pub use crate::credential::fuzz as git_credential;
pub use crate::exchange::fuzz::{csv, dotenv, import};
pub use crate::login::fuzz as login;
pub use crate::mount::table::fuzz as mount_table;
pub use crate::otp::fuzz as otp;
