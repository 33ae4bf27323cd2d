//! Lets readers in beside a writer that keeps the file lock for long, as a mount does.
//!
//! Between its commits a writer touches only free blocks, so readers need only keep commits out.
//! Two locks on bytes far past the end of the wallet file do that. They belong to the open file, as
//! the file lock does. Where the system has no such locks, readers wait as for any other writer.

use std::fs::File;

/// Held by a writer that promises to take [`READING`] for each commit.
const ADMITTING: i64 = 1 << 62;

/// Shared by the admitted readers.
const READING: i64 = ADMITTING + 1;

enum Hold {
    Shared,
    Alone,
    Released,
}

pub(super) fn admit_readers(file: &File) -> bool {
    system::set(file, ADMITTING, Hold::Shared)
}

/// In this order, so that a writer that comes after the admitting one sees this reader.
pub(super) fn enter(file: &File) -> bool {
    system::set(file, READING, Hold::Shared) && system::is_held(file, ADMITTING)
}

/// They may outlast the writer that admitted them.
pub(super) fn has_readers(file: &File) -> bool {
    system::is_held(file, READING)
}

/// False if a reader is inside.
pub(super) fn close(file: &File) -> bool {
    system::set(file, READING, Hold::Alone)
}

pub(super) fn reopen(file: &File) {
    system::set(file, READING, Hold::Released);
}

#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
mod system {
    use nix::fcntl::{FcntlArg, fcntl};
    use nix::libc::{F_RDLCK, F_UNLCK, F_WRLCK, SEEK_SET, flock};

    use super::{File, Hold};

    fn request(byte: i64, hold: Hold) -> flock {
        flock {
            l_type: match hold {
                Hold::Shared => F_RDLCK,
                Hold::Alone => F_WRLCK,
                Hold::Released => F_UNLCK,
            } as i16,
            l_whence: SEEK_SET as i16,
            l_start: byte,
            l_len: 1,
            l_pid: 0,
        }
    }

    pub fn set(file: &File, byte: i64, hold: Hold) -> bool {
        fcntl(file, FcntlArg::F_OFD_SETLK(&request(byte, hold))).is_ok()
    }

    /// By another open file. A network file system turns the file lock into one on every byte,
    /// which is not meant.
    pub fn is_held(file: &File, byte: i64) -> bool {
        let mut found = request(byte, Hold::Alone);
        fcntl(file, FcntlArg::F_OFD_GETLK(&mut found)).is_ok()
            && found.l_type != F_UNLCK as i16
            && found.l_start == byte
    }
}

#[cfg(not(all(target_os = "linux", target_pointer_width = "64")))]
mod system {
    use super::{File, Hold};

    pub fn set(_: &File, _: i64, _: Hold) -> bool {
        false
    }

    pub fn is_held(_: &File, _: i64) -> bool {
        false
    }
}
