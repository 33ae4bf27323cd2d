//! Files and directories.

pub(super) mod extract;
#[cfg(all(feature = "mount", target_os = "linux"))]
pub(super) mod mount;
pub(super) mod store;
