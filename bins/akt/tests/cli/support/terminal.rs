//! Plays the person at a terminal.

use std::fs::File;
use std::io::{Read, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{Mode, OFlags};
use rustix::io::{FdFlags, fcntl_setfd};
use rustix::process::{Pid, Signal, kill_process_group};
use rustix::pty::{self, OpenptFlags};
use rustix::termios::{LocalModes, Winsize, tcgetattr, tcsetwinsize};

use super::wait_until;

/// A program that runs on a pseudo-terminal. It is killed if this is dropped early.
pub struct Terminal {
    master: File,
    child: Child,
    screen: Vec<u8>,
    /// How much of the screen earlier calls to `expect` have used up.
    seen: usize,
}

/// Gives the command a new controlling terminal, and returns the other end of it.
#[allow(unsafe_code)]
pub(super) fn attach(command: &mut Command, keep_stdin: bool) -> File {
    let master = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY).unwrap();
    fcntl_setfd(&master, FdFlags::CLOEXEC).unwrap();
    pty::grantpt(&master).unwrap();
    pty::unlockpt(&master).unwrap();
    let name = pty::ptsname(&master, Vec::new()).unwrap();
    let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
    let slave = rustix::fs::open(name.as_c_str(), flags, Mode::empty()).unwrap();
    let size = Winsize {
        ws_row: 24,
        ws_col: 100,
        ws_xpixel: 0,
        ws_ypixel: 0,
    };
    tcsetwinsize(&slave, size).unwrap();
    if !keep_stdin {
        command.stdin(slave.try_clone().unwrap());
    }
    command.stdout(slave.try_clone().unwrap()).stderr(slave);
    let take_control = || Ok(rustix::process::ioctl_tiocsctty(rustix::stdio::stderr())?);
    // SAFETY: the hook makes one system call, and neither allocates nor takes a lock.
    unsafe { command.pre_exec(take_control) };
    master.into()
}

impl Terminal {
    pub(super) fn new(master: File, child: Child) -> Self {
        Self {
            master,
            child,
            screen: Vec::new(),
            seen: 0,
        }
    }

    pub fn pid(&self) -> Pid {
        Pid::from_child(&self.child)
    }

    /// Waits for `text` to appear after whatever was expected last.
    #[track_caller]
    pub fn expect(&mut self, text: &str) -> &mut Self {
        wait_until(text, || {
            let ended = self.child.try_wait().unwrap().is_some();
            self.read_screen();
            let mut windows = self.screen[self.seen..].windows(text.len());
            let found = windows.position(|window| window == text.as_bytes());
            assert!(found.is_some() || !ended, "no {text:?} in {}", self.text());
            self.seen += found.map_or(0, |start| start + text.len());
            found.is_some()
        });
        self
    }

    /// Types exactly these keys.
    pub fn send(&mut self, keys: impl AsRef<[u8]>) -> &mut Self {
        self.master.write_all(keys.as_ref()).unwrap();
        self
    }

    /// Waits for `prompt`, and for the echo to be turned off, then types a line.
    #[track_caller]
    pub fn answer_hidden(&mut self, prompt: &str, line: &str) -> &mut Self {
        self.expect(prompt);
        wait_until("the echo to be turned off", || !self.echoes());
        self.send(format!("{line}\n"))
    }

    pub fn echoes(&self) -> bool {
        let modes = tcgetattr(&self.master).unwrap().local_modes;
        modes.contains(LocalModes::ECHO)
    }

    /// Waits for the program to end. Returns how, and all that the terminal showed.
    #[track_caller]
    pub fn finish(&mut self) -> (ExitStatus, String) {
        wait_until("the program to end", || {
            self.read_screen();
            self.child.try_wait().unwrap().is_some()
        });
        self.read_screen();
        (self.child.wait().unwrap(), self.text())
    }

    /// Must succeed. Returns all that the terminal showed.
    #[track_caller]
    pub fn ok(&mut self) -> String {
        let (status, screen) = self.finish();
        assert!(status.success(), "{status}: {screen}");
        screen
    }

    fn text(&self) -> String {
        String::from_utf8_lossy(&self.screen).replace("\r\n", "\n")
    }

    fn read_screen(&mut self) {
        let mut buffer = [0; 4096];
        let at_once = Timespec::default();
        while poll(
            &mut [PollFd::new(&self.master, PollFlags::IN)],
            Some(&at_once),
        ) == Ok(1)
        {
            match self.master.read(&mut buffer) {
                Ok(count @ 1..) => self.screen.extend(&buffer[..count]),
                _ => break,
            }
        }
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        if let Ok(None) = self.child.try_wait() {
            let _ = kill_process_group(self.pid(), Signal::KILL);
            let _ = self.child.wait();
        }
    }
}
