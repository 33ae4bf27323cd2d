//! Waiting for a terminal to have input.

#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::ptr::null_mut;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;

/// Whether a read would return at once. A signal, or the end of `milliseconds`, means no.
pub fn has_input(terminal: BorrowedFd<'_>, milliseconds: u16) -> io::Result<bool> {
    let timeout = Timespec {
        tv_sec: (milliseconds / 1000).into(),
        tv_nsec: (i32::from(milliseconds % 1000) * 1_000_000).into(),
    };
    let mut watched = [PollFd::from_borrowed_fd(terminal, PollFlags::IN)];
    match poll(&mut watched, Some(&timeout)) {
        Ok(0) | Err(Errno::INTR) => Ok(false),
        // macOS cannot poll some devices, `/dev/tty` among them.
        Ok(_) if watched[0].revents().contains(PollFlags::NVAL) => select(terminal, timeout),
        result => Ok(result.map(|_| true)?),
    }
}

fn select(terminal: BorrowedFd<'_>, timeout: Timespec) -> io::Result<bool> {
    let number = terminal.as_raw_fd();
    if !(0..libc::FD_SETSIZE as i32).contains(&number) {
        return Err(Errno::MFILE.into());
    }
    let mut timeout = libc::timeval {
        tv_sec: timeout.tv_sec as _,
        tv_usec: (timeout.tv_nsec / 1000) as _,
    };
    // SAFETY: all zeros is an empty set, the number fits in it, and each pointer is live or null.
    let count = unsafe {
        let mut readable: libc::fd_set = std::mem::zeroed();
        libc::FD_SET(number, &mut readable);
        libc::select(
            number + 1,
            &mut readable,
            null_mut(),
            null_mut(),
            &mut timeout,
        )
    };
    let error = io::Error::last_os_error();
    if count < 0 && error.kind() != io::ErrorKind::Interrupted {
        return Err(error);
    }
    Ok(count > 0)
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::os::fd::AsFd;

    use super::*;

    #[test]
    fn select_agrees_with_poll() {
        let (reader, mut writer) = io::pipe().unwrap();
        let both = || {
            let selected = select(reader.as_fd(), Timespec::default());
            [has_input(reader.as_fd(), 1).unwrap(), selected.unwrap()]
        };
        assert_eq!(both(), [false; 2]);
        writer.write_all(b"x").unwrap();
        assert_eq!(both(), [true; 2]);
    }
}
