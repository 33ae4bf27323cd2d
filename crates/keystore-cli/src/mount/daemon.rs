//! Turns this process into a daemon. It forks, so that the keys never leave its memory.

#![allow(unsafe_code)]

use std::ffi::{CString, OsStr};
use std::fs::{self, File};
use std::io::{self, IsTerminal, PipeWriter, Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use rustix::fs::FileType;
use rustix::stdio;

/// The parent, waiting to exit. It reports a failure if this is dropped.
pub(super) struct Parent(PipeWriter);

/// Returns in the child only. The caller must have no other thread at work.
pub(super) fn fork() -> io::Result<Parent> {
    let (mut outcome, parent) = io::pipe()?;
    // SAFETY: no other thread is at work, so the child inherits no lock that is held.
    match unsafe { libc::fork() } {
        -1 => Err(io::Error::last_os_error()),
        0 => Ok(Parent(parent)),
        _ => {
            drop(parent);
            // No destructor may run: the mount and the wallet are the child's now.
            std::process::exit(outcome.read_exact(&mut [0]).is_err().into())
        }
    }
}

impl Parent {
    /// Lets go of all that the caller might wait for, and has the parent exit with success.
    pub(super) fn release(mut self) -> io::Result<()> {
        rustix::process::setsid()?;
        std::env::set_current_dir("/")?;
        close_inherited()?;
        let null = File::options().read(true).write(true).open("/dev/null")?;
        stdio::dup2_stdin(&null)?;
        stdio::dup2_stdout(&null)?;
        // A failure to save is worth telling, wherever no reader waits for the end of the stream.
        let kind = FileType::from_raw_mode(rustix::fs::fstat(stdio::stderr())?.st_mode);
        if !kind.is_file() && !io::stderr().is_terminal() {
            stdio::dup2_stderr(&null)?;
        }
        self.0.write_all(&[0])
    }
}

fn close_inherited() -> io::Result<()> {
    let numbers: Vec<i32> = fs::read_dir("/proc/self/fd")?
        .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok())
        .collect();
    for number in numbers.into_iter().filter(|number| *number > 2) {
        // SAFETY: all that this program opens is close-on-exec, so nothing here owns a descriptor
        // without that flag. Asking about one that is closed is harmless.
        unsafe {
            if libc::fcntl(number, libc::F_GETFD) == 0 {
                libc::close(number);
            }
        }
    }
    Ok(())
}

/// As under `nohup`.
pub(super) fn ignores_hangups() -> bool {
    // SAFETY: all zeros is a valid `sigaction`, and without a new action the call only fills it.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(libc::SIGHUP, std::ptr::null(), &mut action) == 0
            && action.sa_sigaction == libc::SIG_IGN
    }
}

/// Replaces the command line that `ps` shows to everyone, which may hold a password.
pub(super) fn hide_arguments(directory: &Path) -> Option<()> {
    let status = fs::read("/proc/self/stat").ok()?;
    // The program's name, in parentheses, is the second field. These are the 48th and the 49th.
    let after_name = str::from_utf8(status.rsplit(|byte| *byte == b')').next()?).ok()?;
    let mut fields = after_name.split_whitespace().skip(45);
    let mut address = || fields.next()?.parse::<usize>().ok().filter(|it| *it != 0);
    let (start, end) = (address()?, address()?);
    let mut title = [b"akt\0mount\0", directory.as_os_str().as_bytes()].concat();
    // The last byte is a zero, and must stay one.
    title.resize(end.checked_sub(start)?.checked_sub(1)?, 0);
    let arguments = std::ptr::with_exposed_provenance_mut(start);
    // SAFETY: the kernel says that the arguments lie there, on the writable stack. The standard
    // library keeps only raw pointers to them, and each string still ends with a zero.
    unsafe { std::ptr::copy_nonoverlapping(title.as_ptr(), arguments, title.len()) };
    Some(())
}

/// Wipes the value of an environment variable that held a password. No other thread may be at work.
pub(crate) fn wipe_variable(name: &OsStr) {
    let Ok(name) = CString::new(name.as_bytes()) else {
        return;
    };
    // SAFETY: the name ends with a zero. The value is a writable string of the environment, which
    // no other thread reads meanwhile, and it stays a string.
    unsafe {
        let value = libc::getenv(name.as_ptr());
        if !value.is_null() {
            value.write_bytes(0, libc::strlen(value));
        }
    }
}
