//! A program that ends with akt, even when akt is killed.

use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};

use anyhow::{Context as _, Result};
use rustix::process::{Pid, Signal, kill_process_group};

use crate::system::process::Launcher;

/// The shell becomes the program, beside a watcher that reads a pipe from akt. When that closes,
/// the watcher ends their process group. Only Linux has a signal for a parent's death, and sends
/// it when the parent's thread ends.
const SCRIPT: &str = r#"
exec 3<&0 </dev/null
(trap '' TERM; read -r _ <&3; kill 0; sleep 1; [ -z "$1" ] || rm -rf -- "$1"; kill -9 0) >/dev/null 2>&1 &
shift
exec "$@" 3<&-
"#;

/// Add the program and its arguments. `leftover` is removed if akt is killed.
pub(super) fn command(launcher: &Launcher, leftover: Option<&Path>) -> Command {
    let mut command = launcher.detached("/bin/sh");
    command.args(["-c", SCRIPT, "akt-tether"]);
    command.arg(leftover.unwrap_or(Path::new("")));
    command.stdin(Stdio::piped());
    command
}

pub(super) struct Tethered(Child);

impl Tethered {
    pub(super) fn spawn(command: &mut Command) -> Result<Self> {
        command.spawn().map(Self).context("cannot start /bin/sh")
    }

    /// `None` while it runs.
    pub(super) fn status(&mut self) -> Result<Option<ExitStatus>> {
        Ok(self.0.try_wait()?)
    }
}

impl Drop for Tethered {
    fn drop(&mut self) {
        // The watcher is still in the group, so its number is not yet another's.
        let _ = kill_process_group(Pid::from_child(&self.0), Signal::KILL);
        let _ = self.0.wait();
    }
}
