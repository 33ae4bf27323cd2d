//! A wallet as a file system, and the way for other commands to find out that it is one.

#[cfg(all(feature = "mount", target_os = "linux"))]
pub(crate) mod fuse;
pub(crate) mod table;

pub(crate) use table::mounted_at;
