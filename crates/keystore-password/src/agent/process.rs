//! The agent as a process: closed to inspection, and detached from whoever started it.

#![allow(unsafe_code)]

use std::fs::{self, File};
use std::io;
use std::os::fd::RawFd;
use std::os::unix::net::UnixStream;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// Keeps this process's memory out of core dumps and, on Linux, away from the debuggers of its
/// own user.
pub fn forbid_dumps() -> io::Result<()> {
    let maximum = getrlimit(Resource::Core).maximum;
    setrlimit(
        Resource::Core,
        Rlimit {
            current: Some(0),
            maximum,
        },
    )?;
    // Linux ignores the limit when it pipes dumps to a collector.
    #[cfg(target_os = "linux")]
    rustix::process::set_dumpable_behavior(rustix::process::DumpableBehavior::NotDumpable)?;
    Ok(())
}

/// On macOS, keeping debuggers out takes a call of its own.
pub(super) fn forbid_tracing() {
    #[cfg(target_os = "macos")]
    // SAFETY: this request ignores its other arguments.
    unsafe {
        libc::ptrace(libc::PT_DENY_ATTACH, 0, std::ptr::null_mut(), 0);
    }
}

/// Closes what the caller left open above the standard streams: a pipe held by a daemon would
/// keep `$(…)` waiting for ever.
pub(super) fn close_inherited_descriptors() -> io::Result<()> {
    let numbers: Vec<RawFd> = fs::read_dir("/proc/self/fd")
        .or_else(|_| fs::read_dir("/dev/fd"))?
        .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok())
        .collect();
    for number in numbers.into_iter().filter(|number| *number > 2) {
        // SAFETY: only descriptors that survive exec are closed, and no Rust value owns one.
        unsafe {
            if libc::fcntl(number, libc::F_GETFD) == 0 {
                libc::close(number);
            }
        }
    }
    Ok(())
}

/// Forks. The parent exits with success, and the child returns in a session of its own.
/// The process must have a single thread.
pub(super) fn detach() -> io::Result<()> {
    let null = File::options().read(true).write(true).open("/dev/null")?;
    // SAFETY: there is one thread, so the child's copy of every lock and allocator is sound.
    match unsafe { libc::fork() } {
        -1 => return Err(io::Error::last_os_error()),
        0 => {}
        _ => std::process::exit(0),
    }
    rustix::process::setsid()?;
    std::env::set_current_dir("/")?;
    rustix::stdio::dup2_stdin(&null)?;
    rustix::stdio::dup2_stdout(&null)?;
    Ok(rustix::stdio::dup2_stderr(&null)?)
}

/// Whether the other end of a socket belongs to this process's user.
pub(super) fn is_same_user(socket: &UnixStream) -> bool {
    peer_user(socket) == Some(rustix::process::geteuid().as_raw())
}

#[cfg(target_os = "linux")]
fn peer_user(socket: &UnixStream) -> Option<libc::uid_t> {
    Some(
        rustix::net::sockopt::socket_peercred(socket)
            .ok()?
            .uid
            .as_raw(),
    )
}

#[cfg(not(target_os = "linux"))]
fn peer_user(socket: &UnixStream) -> Option<libc::uid_t> {
    use std::os::fd::AsRawFd;
    let (mut user, mut group) = (0, 0);
    // SAFETY: the descriptor is open, and both pointers are to live values.
    (unsafe { libc::getpeereid(socket.as_raw_fd(), &mut user, &mut group) } == 0).then_some(user)
}
