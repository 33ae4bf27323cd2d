//! Serves a wallet through FUSE.
//!
//! A request goes one way: `requests` (the protocol) → `volume` (what files and directories do,
//! over the `tree` of names) → `store` (one long transaction, with its buffers and its disk).
//! Requests are served one at a time. Only ciphers run beside them, on `workers`.

mod daemon;
mod lifecycle;
mod requests;
mod store;
mod tree;
mod volume;

pub(crate) use daemon::wipe_variable;
pub(crate) use lifecycle::{check_mount_point, serve};

/// How a wallet is mounted.
#[derive(Clone, Copy)]
pub(crate) struct Options {
    pub foreground: bool,
    /// Whether the kernel may keep the contents of files.
    pub cache: bool,
    pub read_only: bool,
    pub threads: usize,
}

/// What a request is answered with.
type Answer<T> = Result<T, fuser::Errno>;
