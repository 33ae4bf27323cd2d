//! Starting other programs without handing them the wallet's password.

#![allow(unsafe_code)]

use std::ffi::{OsStr, OsString};
use std::os::fd::RawFd;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use rustix::fs::Access;

/// The variables that the password options name.
#[derive(Clone, Default)]
pub(crate) struct Launcher {
    variables: Vec<OsString>,
}

impl Launcher {
    pub(crate) fn without<'a>(variables: impl Iterator<Item = &'a OsStr>) -> Self {
        Self {
            variables: variables.map(OsStr::to_owned).collect(),
        }
    }

    pub(crate) fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        for variable in &self.variables {
            command.env_remove(variable);
        }
        command
    }

    /// For a program that outlives akt and its terminal. It inherits no descriptor, so a script
    /// that waits for our output to end does not wait for it.
    pub(crate) fn detached(&self, program: impl AsRef<OsStr>) -> Command {
        let open = std::fs::read_dir("/dev/fd").into_iter().flatten().flatten();
        open.filter_map(|entry| entry.file_name().to_str()?.parse().ok())
            .for_each(close_on_exec);
        let mut command = self.command(program);
        command
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        // SAFETY: the hook makes one system call, and neither allocates nor takes a lock.
        unsafe { command.pre_exec(|| Ok(rustix::process::setsid().map(drop)?)) };
        command
    }
}

fn close_on_exec(descriptor: RawFd) {
    if descriptor > libc::STDERR_FILENO {
        // SAFETY: F_SETFD touches no memory, and fails on a number that is not open.
        unsafe { libc::fcntl(descriptor, libc::F_SETFD, libc::FD_CLOEXEC) };
    }
}

/// Where a shell would find `program`.
pub(crate) fn find_program(program: &str) -> Option<PathBuf> {
    let runnable =
        |path: &PathBuf| path.is_file() && rustix::fs::access(path, Access::EXEC_OK).is_ok();
    if program.contains('/') {
        return Some(PathBuf::from(program)).filter(runnable);
    }
    let search = std::env::var_os("PATH")?;
    let mut candidates = std::env::split_paths(&search).map(|directory| directory.join(program));
    candidates.find(runnable)
}
