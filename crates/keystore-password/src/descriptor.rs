//! Descriptors that the parent process passed down.

#![allow(unsafe_code)]

use std::fs::File;
use std::os::fd::{BorrowedFd, RawFd};

use crate::error::cannot;
use crate::{Error, Result};

/// A copy of the inherited descriptor `number`.
///
/// One that closes on exec was opened by this process, perhaps on the wallet itself, and must
/// not be taken for a password because the caller forgot the redirection.
pub(crate) fn inherited(number: RawFd) -> Result<File> {
    // SAFETY: F_GETFD touches no memory, and fails on a number that is not open.
    let flags = unsafe { libc::fcntl(number, libc::F_GETFD) };
    if flags < 0 || flags & libc::FD_CLOEXEC != 0 {
        return Err(Error::ClosedDescriptor(number));
    }
    if number > libc::STDERR_FILENO {
        // SAFETY: F_SETFD touches no memory. No program that we start is to read the password too.
        unsafe { libc::fcntl(number, libc::F_SETFD, libc::FD_CLOEXEC) };
    }
    // SAFETY: it is open, and is borrowed only to be duplicated.
    let copy = unsafe { BorrowedFd::borrow_raw(number) }.try_clone_to_owned();
    copy.map(File::from)
        .map_err(cannot(format!("use file descriptor {number}")))
}
