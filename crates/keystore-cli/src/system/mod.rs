//! Other programs, and what the operating system knows.

pub(crate) mod clipboard;
pub(crate) mod editor;
pub(crate) mod file_identity;
pub(crate) mod mount_table;
pub(crate) mod process;
pub(crate) mod programs;
pub(crate) mod ssh_agent;
